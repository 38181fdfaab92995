//! Which channels were found to list a lock's packages, so that a hit need not ask them again.

use std::path::PathBuf;

use super::{Home, REPODATA};
use crate::config::policy::Vouchers;
use crate::request::Key;
use crate::{os, text};

impl Home {
    pub fn vouchers(&self, key: &Key) -> Vouchers {
        // Cleaning goes by age, and should spare them for as long as the environment.
        let _ = os::touch(&self.vouchers_path(key));
        let read = |home: &Home| {
            serde_json::from_slice::<Vouchers>(&std::fs::read(home.vouchers_path(key)).ok()?).ok()
        };
        self.shared.iter().chain([self]).filter_map(read).flatten().collect()
    }

    /// Losing them only costs a look at the index, so failures are ignored.
    pub fn keep_vouchers(&self, key: &Key, vouchers: &Vouchers) {
        let _ = self.folder(REPODATA);
        let _ = text::replace(&self.vouchers_path(key), &serde_json::to_vec(vouchers).unwrap_or_default());
    }

    fn vouchers_path(&self, key: &Key) -> PathBuf {
        self.root.join(REPODATA).join(format!("{}.vouchers", key.as_str()))
    }
}
