//! Getting written files onto the disk, and telling whether they may have been lost on the way.

use std::fs::File;
use std::io;
use std::path::Path;

/// A file system that this user can flush.
pub struct Disk(File);

impl Disk {
    pub fn of(path: &Path) -> io::Result<Self> {
        File::open(path).map(Self)
    }

    /// Returns once all that was written to it has reached the disk.
    #[cfg(target_os = "linux")]
    pub fn flush(&self) -> io::Result<()> {
        Ok(rustix::fs::syncfs(&self.0)?)
    }

    #[cfg(target_os = "macos")]
    pub fn flush(&self) -> io::Result<()> {
        const FULL_AND_WAIT: libc::c_int = 0x01 | 0x02;
        unsafe extern "C" {
            fn fsync_volume_np(descriptor: libc::c_int, flags: libc::c_int) -> libc::c_int;
        }
        // SAFETY: the descriptor is open, and the call takes no pointers.
        match unsafe { fsync_volume_np(std::os::fd::AsRawFd::as_raw_fd(&self.0), FULL_AND_WAIT) } {
            0 => Ok(()),
            code => Err(io::Error::from_raw_os_error(code)),
        }
    }
}

/// A text that changes when the machine restarts and, on Linux, when the disk of `path` is mounted again.
#[cfg(target_os = "linux")]
pub fn mount_id(path: &Path) -> String {
    use rustix::fs::{AtFlags, CWD, StatxFlags, statx};
    // Since Linux 6.8. The older kind of id is reused, so there a new mount can go unnoticed.
    const UNIQUE: StatxFlags = StatxFlags::from_bits_retain(0x4000);
    let boot = std::fs::read_to_string("/proc/sys/kernel/random/boot_id").unwrap_or_default();
    let found = statx(CWD, path, AtFlags::empty(), UNIQUE | StatxFlags::MNT_ID);
    let (mount, device) = found.map_or((0, 0), |found| (found.stx_mnt_id, found.stx_dev_minor));
    format!("{}.{mount}.{device}", boot.trim())
}

#[cfg(target_os = "macos")]
pub fn mount_id(_path: &Path) -> String {
    let mut boot = [0_u8; 64];
    let (name, mut size) = (c"kern.bootsessionuuid".as_ptr(), boot.len());
    // SAFETY: `size` is the room at `boot`, and nothing is set.
    unsafe { libc::sysctlbyname(name, boot.as_mut_ptr().cast(), &mut size, std::ptr::null_mut(), 0) };
    String::from_utf8_lossy(&boot).trim_end_matches('\0').to_owned()
}
