//! What a binary with glibc linked into it has to do differently, as the released ones for Linux are.
//!
//! The host's libraries are built for the host's glibc and can crash inside ours, so none is loaded.

use std::ffi::{c_char, c_int, c_void};
use std::fs::File;
use std::os::unix::fs::FileExt;
use std::sync::Once;

/// The loader that conda's packages name, whose glibc is the one that they will run on.
const LOADER: &str =
    if cfg!(target_arch = "aarch64") { "/lib/ld-linux-aarch64.so.1" } else { "/lib64/ld-linux-x86-64.so.2" };

/// Replaces glibc's `dlopen` and always fails. rattler then asks `nvidia-smi`, as it does on musl.
// SAFETY: glibc's own symbol is weak, and null is how `dlopen` fails.
#[unsafe(no_mangle)]
extern "C" fn dlopen(_file: *const c_char, _mode: c_int) -> *mut c_void {
    std::ptr::null_mut()
}

#[used]
// SAFETY: the C runtime calls these before `main`, when there is one thread.
#[unsafe(link_section = ".init_array")]
static BEFORE_MAIN: extern "C" fn() = prepare_for_finding_home;

/// Without `HOME`, the home folder is looked up through the name services.
extern "C" fn prepare_for_finding_home() {
    if crate::vars::HOME.get().is_none() {
        use_built_in_name_services();
    }
}

/// Limits name lookups to files and DNS. Any other service in `/etc/nsswitch.conf` is a library, which glibc
/// loads without calling `dlopen`. The call reads that file, so it is put off until a lookup may happen.
pub fn use_built_in_name_services() {
    unsafe extern "C" {
        fn __nss_configure_lookup(database: *const c_char, services: *const c_char) -> c_int;
    }
    static ONCE: Once = Once::new();
    ONCE.call_once(|| {
        for (database, services) in [(c"hosts", c"files dns"), (c"passwd", c"files")] {
            // SAFETY: both strings end in a zero and live for ever.
            unsafe { __nss_configure_lookup(database.as_ptr(), services.as_ptr()) };
        }
    });
}

/// The host's glibc, from files: most hits need it, and rattler would start `ldd` for each of them.
pub fn glibc_version() -> Option<String> {
    version_in_loaders_name().or_else(version_in_loaders_text)
}

/// Up to 2.33, the loader is a link to a file such as `ld-2.17.so`.
fn version_in_loaders_name() -> Option<String> {
    let target = std::fs::read_link(LOADER).ok()?;
    leading_version(target.file_name()?.as_encoded_bytes().strip_prefix(b"ld-")?)
}

/// Since 2.33, the loader has its `--version` text near the end of the file.
fn version_in_loaders_text() -> Option<String> {
    const BEFORE: &[u8] = b" release version ";
    const OVERLAP: usize = 64;
    let loader = File::open(LOADER).ok()?;
    let length = usize::try_from(loader.metadata().ok()?.len()).ok()?;
    let mut buffer = [0; 8192];
    (0..length).step_by(buffer.len() - OVERLAP).rev().find_map(|offset| {
        let read = loader.read_at(&mut buffer, offset as u64).ok()?;
        let found = memchr::memmem::find(&buffer[..read], BEFORE)?;
        leading_version(&buffer[found + BEFORE.len()..read])
    })
}

/// `2.17` of `2.17.so`. The second dot shows that the number is whole.
fn leading_version(text: &[u8]) -> Option<String> {
    let mut parts = text.splitn(3, |&byte| byte == b'.');
    let mut number = || str::from_utf8(parts.next()?).ok()?.parse::<u16>().ok();
    let (major, minor) = (number()?, number()?);
    parts.next().map(|_| format!("{major}.{minor}"))
}
