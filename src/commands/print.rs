//! `--help`, `--version` and `--generate`, which only print a prepared text.

use anyhow::Result;

use super::Command;
use crate::ui;

pub struct Print(pub String);

impl Command for Print {
    fn execute(&self) -> Result<i32> {
        ui::print_exact(&self.0).map(|()| 0)
    }
}
