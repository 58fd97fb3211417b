//! Work on all cores. The threads end with each call, so a host such as Python may fork at any time.

use std::cell::Cell;
use std::sync::{LazyLock, Mutex, PoisonError};

use crate::dsp::simd::without_subnormals;

thread_local! {
    /// How many threads like this one are at work.
    static SHARERS: Cell<usize> = const { Cell::new(1) };
}

/// How many threads the calling thread may keep busy.
pub fn cores() -> usize {
    static CORES: LazyLock<usize> =
        LazyLock::new(|| std::thread::available_parallelism().map_or(1, usize::from));
    CORES.div_ceil(SHARERS.get())
}

/// Tells the calling thread that it is one of so many. If each took every core, memory would grow with their square.
#[cfg(feature = "cli")]
pub fn share_cores(threads: usize) {
    SHARERS.set(threads);
}

/// The results of `work` in the order of `items`, from one thread for each of `workspaces`: the calling thread
/// and as many more. They share the caller's cores, so `work` may call this in turn.
pub fn map<Item: Send, Workspace: Send, Output: Send>(
    items: Vec<Item>,
    workspaces: &mut [Workspace],
    work: impl Fn(Item, &mut Workspace) -> Output + Sync,
) -> Vec<Output> {
    let threads = workspaces.len().min(items.len());
    let queue = Mutex::new(items.into_iter().enumerate());
    let next = || queue.lock().unwrap_or_else(PoisonError::into_inner).next();
    let sharers = SHARERS.get() * threads;
    let worker = |workspace: &mut Workspace| {
        let before = SHARERS.replace(sharers);
        let results = std::iter::from_fn(next).map(|(index, item)| (index, work(item, workspace)));
        let mut done = Vec::new();
        without_subnormals(|| done.extend(results));
        SHARERS.set(before);
        done
    };
    let Some((own, others)) = workspaces[..threads].split_first_mut() else { return Vec::new() };
    let mut results = std::thread::scope(|scope| {
        let threads: Vec<_> = others.iter_mut().map(|workspace| scope.spawn(|| worker(workspace))).collect();
        let mut results = worker(own);
        for thread in threads {
            results.extend(thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)));
        }
        results
    });
    results.sort_by_key(|&(index, _)| index);
    results.into_iter().map(|(_, result)| result).collect()
}

/// As [`map`], on all cores, for work that needs no workspace.
pub fn map_all<Item: Send, Output: Send>(
    items: Vec<Item>,
    work: impl Fn(Item) -> Output + Sync,
) -> Vec<Output> {
    map(items, &mut vec![(); cores()], |item, ()| work(item))
}
