//! An eye that fixates and jumps, with its velocity in closed form.

/// The angles looked at in turn, in degrees.
const TARGETS: [f64; 8] = [0.0, 15.0, -5.0, 5.0, -20.0, -8.0, 12.0, 18.0];
const FIXATION_SECONDS: f64 = 0.5;

pub struct Gaze {
    pub degrees: f64,
    pub degrees_per_second: f64,
}

/// Each fixation ends in a minimum-jerk saccade, which lasts longer the further it goes.
pub fn gaze(seconds: f64) -> Gaze {
    let fixations = seconds.max(0.0) / FIXATION_SECONDS;
    let index = fixations as usize;
    let from = TARGETS[index % TARGETS.len()];
    let jump = TARGETS[(index + 1) % TARGETS.len()] - from;
    let duration = 0.04 + 0.0025 * jump.abs();
    let done = (1.0 - (1.0 - fixations.fract()) * FIXATION_SECONDS / duration).max(0.0);
    Gaze {
        degrees: from + jump * done.powi(3) * (10.0 - 15.0 * done + 6.0 * done * done),
        degrees_per_second: jump / duration * 30.0 * (done * (1.0 - done)).powi(2),
    }
}

#[cfg(test)]
mod tests {
    use super::gaze;

    #[test]
    fn the_velocity_is_the_slope_of_the_angle() {
        for seconds in (1..5000).map(|n| f64::from(n) * 1e-3) {
            let slope = (gaze(seconds + 1e-6).degrees - gaze(seconds - 1e-6).degrees) / 2e-6;
            assert!((slope - gaze(seconds).degrees_per_second).abs() < 1e-3, "at {seconds} s");
        }
    }
}
