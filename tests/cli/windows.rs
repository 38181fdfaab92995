//! What only Windows has: `PATHEXT`, cmd.exe, job objects, drives and shares, and files that cannot be moved.

mod bytecode;
mod commands;
mod paths;
mod process;
