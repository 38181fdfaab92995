//! Getting written files onto the disk, and telling whether they may have been lost on the way.

use std::ffi::c_void;
use std::fs::File;
use std::io;
use std::path::Path;

use windows_sys::Win32::Storage::FileSystem::{GetVolumeNameForVolumeMountPointW, GetVolumePathNameW};

use super::files::system_name;

/// Only administrators can flush a volume. Flushing single files would mean opening them for writing, which keeps
/// the tool from loading them.
pub struct Disk(File);

impl Disk {
    pub fn of(path: &Path) -> io::Result<Self> {
        let name = system_name(path).ok_or(io::ErrorKind::InvalidInput)?;
        let (mut root, mut volume) = (vec![0; name.len() + 1], [0; 64]);
        // SAFETY: `name` ends in a zero, so does `root` once it is filled, and the lengths are the buffers'.
        let is_known = unsafe {
            GetVolumePathNameW(name.as_ptr(), root.as_mut_ptr(), root.len() as u32) != 0
                && GetVolumeNameForVolumeMountPointW(root.as_ptr(), volume.as_mut_ptr(), volume.len() as u32)
                    != 0
        };
        if !is_known {
            return Err(io::Error::last_os_error());
        }
        // With its last backslash, the name means the root folder.
        let volume = String::from_utf16_lossy(&volume);
        File::options().read(true).write(true).open(volume.trim_end_matches(['\0', '\\'])).map(Self)
    }

    pub fn flush(&self) -> io::Result<()> {
        self.0.sync_all()
    }
}

/// The time of the last start, without what setting the clock has added to it.
pub fn mount_id(_path: &Path) -> String {
    const TIME_OF_DAY: u32 = 3;
    #[link(name = "ntdll")]
    unsafe extern "system" {
        fn NtQuerySystemInformation(class: u32, answer: *mut c_void, size: u32, written: *mut u32) -> i32;
    }
    let mut answer = [0_u64; 6];
    let size = size_of_val(&answer) as u32;
    // SAFETY: `size` is the room at `answer`, and the last argument may be null.
    unsafe { NtQuerySystemInformation(TIME_OF_DAY, answer.as_mut_ptr().cast(), size, std::ptr::null_mut()) };
    let [boot_time, _, _, _, bias, _] = answer;
    boot_time.wrapping_sub(bias).to_string()
}
