//! Looks at the output now and then for a strong line that the `hum` stage has left.

use super::meters::Meters;
use super::status::HumStatus;
use crate::analysis::StrayWatch;

/// The input between the end of one look and the start of the next.
const PAUSE_SECONDS: f64 = 50.0;

#[derive(Default)]
pub struct StrayReporter {
    watch: Option<StrayWatch>,
    /// The next frame of the output that is wanted.
    next_frame: u64,
}

impl StrayReporter {
    /// Keeps `hum.stray_line` up to date, and logs a line when it appears.
    pub fn observe(&mut self, meters: &Meters, hum: &mut HumStatus) {
        if meters.output.end() <= self.next_frame {
            return;
        }
        let Some(frames) = meters.output_since(&mut self.next_frame) else {
            self.watch = None;
            return;
        };
        let watch = self.watch.get_or_insert_with(|| {
            let width = meters.output.width();
            let cleaned: Vec<usize> =
                (0..width).filter(|&index| meters.hum_rms[index][0].get().is_finite()).collect();
            StrayWatch::new(meters.rate_hz, width, &cleaned)
        });
        watch.push(&frames);
        if watch.is_full() {
            let line = watch.strongest(hum.mains_hz);
            if let Some(line) = line.filter(|_| hum.stray_line.is_none()) {
                tracing::warn!("{line}");
            }
            (hum.stray_line, self.watch) = (line, None);
            self.next_frame += (PAUSE_SECONDS * meters.rate_hz) as u64;
        }
    }
}
