//! Says when the spec has been saved, however that was done.
//!
//! Editors replace the file, and deployment tools swap a link on the way to it, so a watch on the file itself would
//! soon be a watch on nothing. The folders of the file and of each link are watched instead, and found anew after
//! every change. A slow look at the file covers what raises no event: a network mount, or a renamed folder above.

use std::collections::BTreeSet;
use std::os::unix::fs::MetadataExt;
use std::path::{Component, Path, PathBuf};
use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, Sender};
use notify::event::{AccessKind, AccessMode, EventKind, ModifyKind};
use notify::{RecommendedWatcher, RecursiveMode, Watcher};

use super::Event;
use super::reload::Trigger;
use crate::stream::FileIdentity;

/// A save is over when the file has been left alone for this long,
const QUIET: Duration = Duration::from_millis(40);
/// or when a burst of whole saves has gone on for this long.
const LONGEST_BURST: Duration = Duration::from_millis(500);
/// The wait for a file that is missing or empty to be written.
const PATIENCE_FOR_CONTENT: Duration = Duration::from_secs(1);
/// The wait for a writer that has paused to close the file.
const PATIENCE_FOR_CLOSE: Duration = Duration::from_secs(5);
const LOOK_INTERVAL: Duration = Duration::from_secs(1);
/// The kernel's own limit.
const MOST_LINKS: usize = 40;

struct Watch {
    path: PathBuf,
    /// Without one, as when the user's inotify limit is used up, only the slow look remains.
    watcher: Option<RecommendedWatcher>,
    notices: Receiver<notify::Event>,
    /// The links on the way to the file, and the file.
    chain: Vec<PathBuf>,
    stamp: Option<(FileIdentity, u64, [i64; 2])>,
    being_written: bool,
}

/// Watches from now on, unless the spec comes from a pipe.
pub fn start(path: &Path, events: Sender<Event>) {
    let (Ok(path), true) = (std::path::absolute(path), path.is_file()) else { return };
    let (sender, notices) = crossbeam_channel::unbounded();
    let forward = sender.clone();
    let watcher = notify::recommended_watcher(move |notice: notify::Result<notify::Event>| {
        let closed = EventKind::Access(AccessKind::Close(AccessMode::Write));
        if let Some(notice) = notice.ok().filter(|notice| !notice.kind.is_access() || notice.kind == closed) {
            forward.send(notice).ok();
        }
    });
    let watcher =
        watcher.inspect_err(|error| tracing::warn!("a save may take a second to be noticed: {error}"));
    let mut watch = Watch {
        stamp: stamp(&path),
        path,
        watcher: watcher.ok(),
        notices,
        chain: Vec::new(),
        being_written: false,
    };
    watch.follow_links();
    std::thread::spawn(move || {
        // Keeps the channel open where there is no watcher.
        let _sender = sender;
        loop {
            watch.await_save();
            if events.send(Event::Reload(Trigger::Saved)).is_err() {
                return;
            }
        }
    });
}

impl Watch {
    fn await_save(&mut self) {
        while !self.changes_within(LOOK_INTERVAL) && stamp(&self.path) == self.stamp {}
        let started = Instant::now();
        loop {
            self.follow_links();
            let patience = match self.path.metadata() {
                _ if self.being_written => PATIENCE_FOR_CLOSE,
                Ok(metadata) if metadata.len() > 0 && started.elapsed() > LONGEST_BURST => Duration::ZERO,
                Ok(metadata) if metadata.len() > 0 => QUIET,
                _ => PATIENCE_FOR_CONTENT,
            };
            if !self.changes_within(patience) {
                break;
            }
        }
        self.being_written = false;
        self.stamp = stamp(&self.path);
    }

    /// Waits for an event that concerns the spec.
    fn changes_within(&mut self, patience: Duration) -> bool {
        let deadline = Instant::now() + patience;
        while let Ok(notice) = self.notices.recv_deadline(deadline) {
            if notice.paths.iter().any(|path| self.chain.iter().any(|link| link.starts_with(path))) {
                self.being_written = match notice.kind {
                    // Only inotify tells of the close.
                    EventKind::Modify(ModifyKind::Data(_)) => cfg!(target_os = "linux"),
                    EventKind::Modify(ModifyKind::Metadata(_)) => self.being_written,
                    _ => false,
                };
                return true;
            }
        }
        false
    }

    fn follow_links(&mut self) {
        let chain = chain(&self.path);
        if let Some(watcher) = &mut self.watcher {
            let (old, new) = (folders(&self.chain), folders(&chain));
            // A folder that has gone needs no unwatching, and one that cannot be watched is left to the slow look.
            old.difference(&new).for_each(|folder| drop(watcher.unwatch(folder)));
            new.iter().for_each(|folder| drop(watcher.watch(folder, RecursiveMode::NonRecursive)));
        }
        self.chain = chain;
    }
}

/// For each path, the nearest folder above it that exists.
fn folders(chain: &[PathBuf]) -> BTreeSet<&Path> {
    chain.iter().filter_map(|path| path.ancestors().skip(1).find(|folder| folder.is_dir())).collect()
}

/// Each symbolic link that is met on the way along an absolute path, and then where the path leads.
fn chain(path: &Path) -> Vec<PathBuf> {
    let (mut chain, mut reached, mut rest) = (Vec::new(), PathBuf::new(), path.to_owned());
    while let Some(step) = rest.components().next() {
        let mut after: PathBuf = rest.components().skip(1).collect();
        match step {
            Component::ParentDir => drop(reached.pop()),
            Component::CurDir => {}
            _ => reached.push(step),
        }
        if let (Ok(target), true) = (reached.read_link(), chain.len() < MOST_LINKS) {
            chain.push(reached.clone());
            reached.pop();
            after = target.join(after);
        }
        rest = after;
    }
    chain.push(reached);
    chain
}

fn stamp(path: &Path) -> Option<(FileIdentity, u64, [i64; 2])> {
    let file = path.metadata().ok()?;
    Some(((&file).into(), file.size(), [file.mtime(), file.mtime_nsec()]))
}
