//! Claims a socket's path: replaces one that a dead daemon left, and never one that answers.

use std::fs::{DirBuilder, File, Permissions};
use std::io::{Error, ErrorKind};
use std::os::fd::OwnedFd;
use std::os::unix::fs::{DirBuilderExt, FileTypeExt, PermissionsExt};
use std::os::unix::net::UnixListener;
use std::path::{Path, PathBuf};
use std::time::Duration;

use rustix::io::{Errno, FdFlags};
use rustix::net::{AddressFamily, SocketAddrUnix, SocketType};

use super::address::{DEFAULT_NAME, Instance, file_name, folders, is_foreign};
use crate::failure::{Failure, Result};
use crate::stream::FileIdentity;

const OWNER_AND_GROUP: u32 = 0o660;
const BACKLOG: i32 = 1024;

/// A claimed path, which is removed on drop.
pub struct Socket {
    path: PathBuf,
    identity: FileIdentity,
}

impl Socket {
    pub fn path(&self) -> &Path {
        &self.path
    }
}

impl Drop for Socket {
    fn drop(&mut self) {
        // If someone has removed ours, the path may be another daemon's by now.
        if self.path.symlink_metadata().is_ok_and(|file| FileIdentity::from(&file) == self.identity) {
            std::fs::remove_file(&self.path).ok();
        }
    }
}

/// An unnamed daemon takes the first free name of `default`, `default-2` and so on.
pub fn claim(instance: &Instance) -> Result<(Socket, UnixListener)> {
    let refuse = |path: &Path, error: Error| match error.kind() {
        ErrorKind::AddrInUse => Failure::unavailable(format!(
            "a daemon is already running at {}: stop it, or give this one another --name",
            path.display()
        )),
        _ => Failure::io(format_args!("create the control socket {}", path.display()), &error),
    };
    let name = match instance {
        Instance::At(path) => return listen(path).map_err(|error| refuse(path, error)),
        Instance::Named(name) => name,
        Instance::Unnamed => DEFAULT_NAME,
    };
    let folder = folders().remove(0);
    let mut path = folder.join(file_name(name));
    make_folder(&folder).map_err(|error| refuse(&path, error))?;
    let mut number = 1;
    loop {
        match (listen(&path), instance) {
            (Err(error), Instance::Unnamed) if error.kind() == ErrorKind::AddrInUse => number += 1,
            (Ok(claimed), _) if number > 1 => {
                tracing::info!("another daemon is running: reach this one with --name {name}-{number}");
                return Ok(claimed);
            }
            (result, _) => return result.map_err(|error| refuse(&path, error)),
        }
        path.set_file_name(file_name(&format!("{name}-{number}")));
    }
}

fn make_folder(folder: &Path) -> std::io::Result<()> {
    DirBuilder::new().recursive(true).mode(0o750).create(folder)?;
    if is_foreign(folder) { Err(Error::other("its folder belongs to another user")) } else { Ok(()) }
}

fn new_socket() -> rustix::io::Result<OwnedFd> {
    let socket = rustix::net::socket(AddressFamily::UNIX, SocketType::STREAM, None)?;
    rustix::io::fcntl_setfd(&socket, FdFlags::CLOEXEC)?;
    Ok(socket)
}

/// Whether anything may be listening at `path`. It does not wait for a daemon that is stopped or swamped.
pub fn is_live(path: &Path) -> bool {
    let probe = new_socket().and_then(|socket| {
        rustix::io::ioctl_fionbio(&socket, true)?;
        rustix::net::connect(&socket, &SocketAddrUnix::new(path)?)
    });
    !matches!(probe, Err(Errno::CONNREFUSED | Errno::NOENT | Errno::NOTDIR | Errno::NAMETOOLONG))
}

fn listen(path: &Path) -> std::io::Result<(Socket, UnixListener)> {
    let _turn = take_turn(path);
    match path.symlink_metadata() {
        Ok(file) if !file.file_type().is_socket() => {
            return Err(Error::other("another kind of file is there"));
        }
        Ok(_) if is_live(path) => return Err(ErrorKind::AddrInUse.into()),
        Ok(_) => std::fs::remove_file(path)?,
        Err(_) => {}
    }
    // In steps, so that nobody can connect before the permissions are set.
    let listener = new_socket()?;
    rustix::net::bind(&listener, &SocketAddrUnix::new(path)?)?;
    let socket = Socket { path: path.to_owned(), identity: (&path.symlink_metadata()?).into() };
    std::fs::set_permissions(path, Permissions::from_mode(OWNER_AND_GROUP))?;
    rustix::net::listen(&listener, BACKLOG)?;
    Ok((socket, listener.into()))
}

/// Locks the folder, so that of two daemons that start together neither takes the other's new socket for stale.
/// A lock that is held for seconds is no daemon's, and is not waited for.
fn take_turn(path: &Path) -> Option<File> {
    let folder = File::open(std::path::absolute(path).ok()?.parent()?).ok()?;
    for _ in 0..400 {
        match folder.try_lock() {
            Err(std::fs::TryLockError::WouldBlock) => std::thread::sleep(Duration::from_millis(5)),
            _ => break,
        }
    }
    Some(folder)
}
