//! File operations. Windows has no modes, so several do nothing.

use std::fs::{File, Metadata};
use std::io;
use std::os::windows::ffi::OsStrExt;
use std::os::windows::fs::OpenOptionsExt;
use std::os::windows::io::{AsRawHandle, FromRawHandle, OwnedHandle};
use std::path::Path;
use std::ptr::null_mut;
use std::time::SystemTime;

use windows_sys::Win32::Security::{
    EqualSid, GetFileSecurityW, GetSecurityDescriptorOwner, GetTokenInformation, IsWellKnownSid,
    OWNER_SECURITY_INFORMATION, TOKEN_QUERY, TOKEN_USER, TokenUser, WinBuiltinAdministratorsSid,
    WinLocalSystemSid,
};
use windows_sys::Win32::Storage::FileSystem::{
    BY_HANDLE_FILE_INFORMATION, FILE_FLAG_OPEN_REPARSE_POINT, GetFileInformationByHandle,
};
use windows_sys::Win32::System::Threading::{GetCurrentProcess, OpenProcessToken};

use crate::os::Inode;

/// A NUL-terminated `\\?\` path, which system calls accept at any length.
pub(super) fn system_name(path: &Path) -> Option<Vec<u16>> {
    let path = std::path::absolute(path).ok()?;
    let (start, skipped) = match path.as_os_str().as_encoded_bytes() {
        [b'\\', b'\\', b'?' | b'.', ..] => ("", 0),
        [b'\\', b'\\', ..] => (r"\\?\UNC", 1),
        _ => (r"\\?\", 0),
    };
    Some(start.encode_utf16().chain(path.as_os_str().encode_wide().skip(skipped)).chain([0]).collect())
}

pub fn has_execute_bit(_file: &Metadata) -> bool {
    false
}

pub fn make_executable(_path: &Path) -> io::Result<()> {
    Ok(())
}

pub fn create_file(path: &Path, _mode: u32) -> io::Result<File> {
    File::create_new(path)
}

pub fn let_owner_write(path: &Path) {
    if let Ok(mut permissions) = path.metadata().map(|file| file.permissions()) {
        // The lint is about Unix, where this would let everyone write.
        #[allow(clippy::permissions_set_readonly_false)]
        permissions.set_readonly(false);
        let _ = std::fs::set_permissions(path, permissions);
    }
}

/// Windows gives a file's id only for an open handle: see [`inode_at`].
pub fn inode(_metadata: &Metadata) -> Option<Inode> {
    None
}

pub fn inode_at(path: &Path, _metadata: &Metadata) -> Option<Inode> {
    // Asking for no access neither waits for other users of the file nor has it scanned.
    let file = File::options().access_mode(0).custom_flags(FILE_FLAG_OPEN_REPARSE_POINT).open(path).ok()?;
    let mut found = BY_HANDLE_FILE_INFORMATION::default();
    // SAFETY: the handle is open, and `found` is ours to write.
    let is_known = unsafe { GetFileInformationByHandle(file.as_raw_handle(), &raw mut found) } != 0;
    let index = u64::from(found.nFileIndexHigh) << 32 | u64::from(found.nFileIndexLow);
    let id = (found.dwVolumeSerialNumber.into(), index);
    is_known.then_some(Inode { id, links: found.nNumberOfLinks.into(), changed: (0, 0) })
}

pub fn exchange(_one: &Path, _other: &Path) -> io::Result<()> {
    Err(io::ErrorKind::Unsupported.into())
}

pub fn touch(path: &Path) -> io::Result<()> {
    File::options().write(true).open(path)?.set_modified(SystemTime::now())
}

pub fn copy_symlink(from: &Path, to: &Path) -> io::Result<()> {
    std::fs::copy(from, to).map(drop)
}

/// Few users may create any.
pub fn symlink(_target: &Path, _link: &Path) -> io::Result<()> {
    Err(io::ErrorKind::Unsupported.into())
}

/// An administrator's files belong to that group, so they count.
pub fn is_owned_by_user(path: &Path) -> bool {
    is_owned_by_user_or_root(path)
}

/// Administrators and the system count as root.
pub fn is_owned_by_user_or_root(path: &Path) -> bool {
    let Some(name) = system_name(path) else { return false };
    // Each has room for a header and the longest identifier, suitably aligned.
    let [mut descriptor, mut user] = [[0_u64; 32]; 2];
    let size = size_of_val(&user) as u32;
    let (descriptor, user) = (descriptor.as_mut_ptr().cast(), user.as_mut_ptr().cast::<TOKEN_USER>());
    let (mut owner, mut token, mut needed, mut is_default) = (null_mut(), null_mut(), 0, 0);
    // SAFETY: `name` ends in a zero, `size` is the buffers', and each result is used only after its call succeeded.
    unsafe {
        if OpenProcessToken(GetCurrentProcess(), TOKEN_QUERY, &raw mut token) == 0 {
            return false;
        }
        let token = OwnedHandle::from_raw_handle(token);
        GetTokenInformation(token.as_raw_handle(), TokenUser, user.cast(), size, &raw mut needed) != 0
            && GetFileSecurityW(name.as_ptr(), OWNER_SECURITY_INFORMATION, descriptor, size, &raw mut needed)
                != 0
            && GetSecurityDescriptorOwner(descriptor, &raw mut owner, &raw mut is_default) != 0
            && !owner.is_null()
            && (EqualSid(owner, (*user).User.Sid) != 0
                || [WinBuiltinAdministratorsSid, WinLocalSystemSid]
                    .iter()
                    .any(|root| IsWellKnownSid(owner, *root) != 0))
    }
}

pub fn copy_owner(_from: &Metadata, _file: &File) {}

pub fn make_private(_folder: &Path) {}

pub fn move_high(file: File) -> File {
    file
}

/// A no-op: this process waits for the tool, and keeps holding the lock.
pub fn keep_across_exec(_file: &File) {}
