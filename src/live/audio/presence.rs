//! Notices that a sound server has lost the device that a spec names.
//!
//! The server then moves the stream to another device and says nothing, and cpal cannot ask it not to. A
//! microphone would go on playing, but into the loudspeakers.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use cpal::traits::HostTrait;

use super::gauges::Gauges;
use super::hosts;
use crate::spec::Host;

const INTERVAL: Duration = Duration::from_millis(250);

/// Looks for `device` until its stream is closed. A frozen server may hold the thread up, so it is one of its own.
pub fn watch(host: Host, device: cpal::DeviceId, gauges: Arc<Gauges>) {
    std::thread::spawn(move || {
        while !gauges.closed.load(Relaxed) {
            if hosts::connect(host).is_ok_and(|server| server.device_by_id(&device).is_none()) {
                return gauges.lose("has gone away");
            }
            std::thread::sleep(INTERVAL);
        }
    });
}
