use std::f64::consts::TAU;

use super::*;
use crate::daemon::designer::Designer;

const RATE_HZ: f64 = 1000.0;

/// This thread's allocations and frees.
fn heap_calls(work: impl FnOnce()) -> i64 {
    let counted = allocation_counter::measure(work);
    2 * counted.count_total as i64 - counted.count_current
}

/// An engine on stereo hum, driven by hand as an audio thread and a control thread would drive it.
struct EngineRig {
    engine: Engine,
    switch_control: SwitchControl,
    designer: Designer,
    frames: usize,
}

impl EngineRig {
    fn new(stages: &str) -> Self {
        let designer = Designer::default();
        let (engine, switch_control, _) =
            Engine::new(pipeline(&designer, stages), &Track::plain(RATE_HZ, 2), Arc::default(), true);
        Self { engine, switch_control, designer, frames: 0 }
    }

    fn warmed(&mut self, stages: &str) -> Box<WarmPipeline> {
        let mut pipeline = pipeline(&self.designer, stages);
        assert!(self.switch_control.warm(&mut pipeline));
        pipeline
    }

    /// One callback, which must leave the heap alone. Returns the peak of its output.
    fn call(&mut self, frames: usize) -> f64 {
        let hum = |n: usize| [(TAU * 50.0 * n as f64 / RATE_HZ).sin(); 2];
        let input: Vec<f64> = (self.frames..self.frames + frames).flat_map(hum).collect();
        let mut output = vec![0.0; input.len()];
        assert_eq!(heap_calls(|| self.engine.process(&input, &mut output)), 0);
        self.frames += frames;
        output.into_iter().map(f64::abs).fold(0.0, f64::max)
    }
}

fn pipeline(designer: &Designer, stages: &str) -> Box<WarmPipeline> {
    let spec = format!("stage = [{stages}]").parse().unwrap();
    designer.build(&spec, &Track::plain(RATE_HZ, 2)).unwrap().0
}

#[test]
fn a_thousand_reloads_and_bypasses_make_no_allocation_in_the_callback() {
    let specs = [
        "{ kind = 'notch', fundamental = 50, harmonics = 4 }",
        "{ kind = 'hum' }, { kind = 'notch', frequencies = [50], bandwidth = 0.01, channels = [2] }",
        "{ kind = 'hum' }, { kind = 'derivative', passband = 100 }",
        "{ kind = 'hum', mains = 50 }, { kind = 'derivative', passband = 100 }",
    ];
    let (mut rig, mut rng) = (EngineRig::new(specs[0]), fastrand::Rng::with_seed(4));
    for reload in 0..1000 {
        let pipeline = rig.warmed(specs[rng.usize(..specs.len())]);
        rig.call(rng.usize(1..30));
        rig.switch_control.send(pipeline);
        rig.engine.bypass.store(rng.bool(), Relaxed);
        for _ in 0..rng.usize(1..6) {
            rig.call(rng.usize(1..64));
        }
        if reload % 50 == 49 {
            assert_eq!(heap_calls(|| rig.engine.restart()), 0);
        }
    }
    rig.call(1000);
    assert!(
        heap_calls(|| rig.switch_control.drop_retired()) > 0,
        "the old pipelines did not come back to be freed"
    );
}

#[test]
fn a_pipeline_that_arrives_late_catches_up_over_many_callbacks_with_no_hum_let_through() {
    let mut rig = EngineRig::new("{ kind = 'notch', frequencies = [50], bandwidth = 5 }");
    rig.call(2000);
    let late =
        rig.warmed("{ kind = 'notch', frequencies = [50], bandwidth = 0.1 }, { kind = 'gain', db = 1 }");
    rig.call(207);
    rig.switch_control.send(late);
    let stages = |rig: &EngineRig| rig.engine.switch.pipeline().stages().len();
    rig.call(8);
    assert_eq!(stages(&rig), 1, "one short callback did all the catching up");
    assert!((0..100).all(|_| rig.call(8) < 1e-3));
    assert_eq!(stages(&rig), 2);
}
