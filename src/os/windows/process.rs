//! Starting processes. There is no `exec`, so we wait for the tool, and it does not survive our being killed.

use std::io;
use std::os::windows::io::{AsRawHandle, HandleOrNull, OwnedHandle};
use std::os::windows::process::CommandExt;
use std::process::Command;
use std::ptr::null;
use std::sync::OnceLock;
use std::time::Duration;

use windows_sys::Win32::Foundation::{
    ERROR_INVALID_PARAMETER, FALSE, HANDLE, HANDLE_FLAG_INHERIT, SetHandleInformation, WAIT_TIMEOUT,
};
use windows_sys::Win32::System::Console::{
    GetStdHandle, STD_ERROR_HANDLE, STD_INPUT_HANDLE, STD_OUTPUT_HANDLE,
};
use windows_sys::Win32::System::JobObjects::{
    AssignProcessToJobObject, CreateJobObjectW, JOB_OBJECT_LIMIT, JOB_OBJECT_LIMIT_BREAKAWAY_OK,
    JOB_OBJECT_LIMIT_KILL_ON_JOB_CLOSE, JOBOBJECT_EXTENDED_LIMIT_INFORMATION,
    JobObjectExtendedLimitInformation, SetInformationJobObject,
};
use windows_sys::Win32::System::SystemInformation::{
    ComputerNamePhysicalDnsHostname, GetComputerNameExW, IMAGE_FILE_MACHINE_ARM64,
};
use windows_sys::Win32::System::Threading::{
    BELOW_NORMAL_PRIORITY_CLASS, DETACHED_PROCESS, GetCurrentProcess, IsWow64Process2, OpenProcess,
    PROCESS_SYNCHRONIZE, WaitForSingleObject,
};

use super::{Signals, batch};

/// The job that we and all our descendants are in. Our handle to it is the only one.
static JOB: OnceLock<Option<OwnedHandle>> = OnceLock::new();

pub fn exec(command: Command) -> io::Result<i32> {
    // Never restored: a Ctrl-C event may reach us after the tool has ended.
    std::mem::forget(Signals::leave_to_tool());
    spawn_and_wait(command)
}

pub fn spawn_and_wait(command: Command) -> io::Result<i32> {
    let mut command = batch::startable(command)?;
    kill_with_parent(&mut command);
    let _signals = Signals::leave_to_tool();
    Ok(command.status()?.code().unwrap_or(1))
}

/// We join the job ourselves, because a child could start others before it was added.
pub fn kill_with_parent(_command: &mut Command) {
    JOB.get_or_init(|| {
        // SAFETY: both arguments may be null, and the handle is new.
        let job = unsafe { owned(CreateJobObjectW(null(), null())) }?;
        set_limits(&job, JOB_OBJECT_LIMIT_KILL_ON_JOB_CLOSE);
        // SAFETY: both handles are open.
        unsafe { AssignProcessToJobObject(job.as_raw_handle(), GetCurrentProcess()) };
        Some(job)
    });
}

/// Lets what the tool left in the background live on, as it would after a direct run.
pub fn release_children() {
    JOB.get().into_iter().flatten().for_each(|job| set_limits(job, 0));
}

fn set_limits(job: &OwnedHandle, flags: JOB_OBJECT_LIMIT) {
    let mut limits = JOBOBJECT_EXTENDED_LIMIT_INFORMATION::default();
    limits.BasicLimitInformation.LimitFlags = flags | JOB_OBJECT_LIMIT_BREAKAWAY_OK;
    let (class, size) = (JobObjectExtendedLimitInformation, size_of_val(&limits) as u32);
    // SAFETY: the pointer and the size are those of the structure that the class calls for.
    unsafe { SetInformationJobObject(job.as_raw_handle(), class, (&raw const limits).cast(), size) };
}

/// # Safety
/// The handle has to be null, or open and nobody else's.
unsafe fn owned(handle: HANDLE) -> Option<OwnedHandle> {
    // SAFETY: the caller's promise.
    unsafe { HandleOrNull::from_raw_handle(handle) }.try_into().ok()
}

/// Stops children with redirected streams from inheriting the caller's pipes. `Command`
/// passes on its own duplicates.
pub(super) fn withhold_standard_streams() {
    for stream in [STD_INPUT_HANDLE, STD_OUTPUT_HANDLE, STD_ERROR_HANDLE] {
        // SAFETY: a handle that is not valid only makes the call fail.
        unsafe { SetHandleInformation(GetStdHandle(stream), HANDLE_FLAG_INHERIT, 0) };
    }
}

/// For a helper that talks through pipes, and must not open a console when we have none.
pub fn hide_console(command: &mut Command, is_low_priority: bool) {
    withhold_standard_streams();
    command.creation_flags(DETACHED_PROCESS | if is_low_priority { BELOW_NORMAL_PRIORITY_CLASS } else { 0 });
}

pub fn spawn_detached(mut command: Command) -> io::Result<()> {
    withhold_standard_streams();
    command.creation_flags(DETACHED_PROCESS | BELOW_NORMAL_PRIORITY_CLASS);
    command.current_dir(std::env::temp_dir()).spawn().map(drop)
}

pub fn enter_background(limit: Duration) {
    std::thread::spawn(move || {
        std::thread::sleep(limit);
        std::process::exit(1)
    });
}

pub fn reserve_standard_streams() {}

pub fn allow_many_open_files() {}

/// Only used when linking for another system.
pub fn longest_shebang() -> usize {
    127
}

/// True even where we are x86-64 code, which such a machine emulates.
pub fn is_arm64_machine() -> bool {
    let (mut process, mut machine) = (0, 0);
    // SAFETY: both pointers are ours to write.
    unsafe { IsWow64Process2(GetCurrentProcess(), &raw mut process, &raw mut machine) };
    machine == IMAGE_FILE_MACHINE_ARM64
}

pub fn host_name() -> String {
    let mut name = [0; 256];
    let mut length = name.len() as u32;
    // SAFETY: `length` is the buffer's.
    unsafe { GetComputerNameExW(ComputerNamePhysicalDnsHostname, name.as_mut_ptr(), &raw mut length) };
    String::from_utf16_lossy(name.get(..length as usize).unwrap_or_default())
}

pub fn process_exists(id: u32) -> Option<bool> {
    // SAFETY: the call takes no pointers, and the handle is new.
    let Some(process) = (unsafe { owned(OpenProcess(PROCESS_SYNCHRONIZE, FALSE, id)) }) else {
        let is_unknown_id =
            io::Error::last_os_error().raw_os_error() == Some(ERROR_INVALID_PARAMETER.cast_signed());
        return is_unknown_id.then_some(false);
    };
    // SAFETY: the handle is open.
    Some(unsafe { WaitForSingleObject(process.as_raw_handle(), 0) } == WAIT_TIMEOUT)
}
