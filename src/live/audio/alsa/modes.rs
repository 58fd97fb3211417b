//! What an ALSA device can really do.
//!
//! cpal's list does not tell. A `plug` device claims every rate and channel count, since it converts, and the
//! periods listed are those of no particular rate. So libasound is asked, with its conversions turned off.

use std::ffi::{CString, c_int};
use std::io;
use std::ptr::null_mut;
use std::sync::Once;

use alsa_sys::*;
use cpal::SampleFormat;

use crate::live::audio::device::Direction;

const NO_AUTO_RESAMPLE: c_int = 0x1_0000;
const NO_AUTO_CHANNELS: c_int = 0x2_0000;
const MAX_PERIOD_TRIALS: snd_pcm_uframes_t = 1024;

/// The formats that carry samples, the best first.
const FORMATS: [(SampleFormat, snd_pcm_format_t); 10] = [
    (SampleFormat::F32, SND_PCM_FORMAT_FLOAT),
    (SampleFormat::F64, SND_PCM_FORMAT_FLOAT64),
    (SampleFormat::I32, SND_PCM_FORMAT_S32),
    (SampleFormat::U32, SND_PCM_FORMAT_U32),
    (SampleFormat::I24, SND_PCM_FORMAT_S24),
    (SampleFormat::U24, SND_PCM_FORMAT_U24),
    (SampleFormat::I16, SND_PCM_FORMAT_S16),
    (SampleFormat::U16, SND_PCM_FORMAT_U16),
    (SampleFormat::I8, SND_PCM_FORMAT_S8),
    (SampleFormat::U8, SND_PCM_FORMAT_U8),
];

#[derive(Clone, Copy, Debug)]
pub struct ModeRequest {
    pub rate_hz: u32,
    pub channels: u32,
    /// Default: about 10 ms. Left to itself a device may choose seconds.
    pub period_frames: Option<u32>,
    /// Whether a `plug` device may resample and remix. It may always convert the sample format.
    pub converts: bool,
}

#[derive(Clone, Copy, Debug)]
pub struct CardMode {
    /// `None` if the device has only formats that cpal lacks, such as 24 bits in 3 bytes.
    pub format: Option<SampleFormat>,
    pub rate_hz: u32,
    pub channels: u32,
    pub period_frames: u32,
}

/// An open device, and the modes that are still possible.
struct ModeProbe {
    pcm: *mut snd_pcm_t,
    space: *mut snd_pcm_hw_params_t,
}

impl Drop for ModeProbe {
    fn drop(&mut self) {
        // SAFETY: each pointer is null, or came from libasound and is freed only here.
        unsafe {
            snd_pcm_hw_params_free(self.space);
            if !self.pcm.is_null() {
                snd_pcm_close(self.pcm);
            }
        }
    }
}

impl ModeProbe {
    /// Whether the device can be set up as cpal will do it, with a buffer of two periods. Behind ALSA's resampler
    /// many periods that seem possible are not, since the card's must be a whole number of frames too.
    fn takes(
        &self,
        format: snd_pcm_format_t,
        rate_hz: u32,
        channels: u32,
        mut period: snd_pcm_uframes_t,
    ) -> bool {
        let (pcm, space, mut buffer) = (self.pcm, self.space, 2 * period);
        // SAFETY: the handles are live, and every other pointer is null where that is allowed, or points to a local.
        unsafe {
            snd_pcm_hw_params_any(pcm, space) >= 0
                && snd_pcm_hw_params_set_access(pcm, space, SND_PCM_ACCESS_RW_INTERLEAVED) >= 0
                && snd_pcm_hw_params_set_format(pcm, space, format) >= 0
                && snd_pcm_hw_params_set_rate(pcm, space, rate_hz, 0) >= 0
                && snd_pcm_hw_params_set_channels(pcm, space, channels) >= 0
                && snd_pcm_hw_params_set_buffer_size_near(pcm, space, &mut buffer) >= 0
                && snd_pcm_hw_params_set_period_size_near(pcm, space, &mut period, null_mut()) >= 0
                && snd_pcm_hw_params(pcm, space) >= 0
        }
    }
}

fn check(code: c_int) -> io::Result<()> {
    if code < 0 { Err(io::Error::from_raw_os_error(-code)) } else { Ok(()) }
}

/// ALSA prints a line for each plugin that fails to open, on every retry.
pub fn silence_library() {
    // The handler is variadic in C; one that reads no argument may stand for it.
    unsafe extern "C" {
        #[link_name = "snd_lib_error_set_handler"]
        fn set_error_handler(handler: extern "C" fn()) -> c_int;
    }
    extern "C" fn ignore() {}
    static ONCE: Once = Once::new();
    // SAFETY: the handler lives for ever, and is set before any other call into ALSA.
    ONCE.call_once(|| _ = unsafe { set_error_handler(ignore) });
}

/// The mode that has at least the channels, or the most; then the nearest rate, the best format and the nearest period.
pub fn nearest(name: &str, direction: Direction, request: ModeRequest) -> io::Result<CardMode> {
    let name = CString::new(name)?;
    let stream = if direction == Direction::Input { SND_PCM_STREAM_CAPTURE } else { SND_PCM_STREAM_PLAYBACK };
    let flags = SND_PCM_NONBLOCK | if request.converts { 0 } else { NO_AUTO_RESAMPLE | NO_AUTO_CHANNELS };
    let ModeRequest { mut rate_hz, mut channels, .. } = request;
    let mut probe = ModeProbe { pcm: null_mut(), space: null_mut() };
    // SAFETY: both handles are checked before their first use, and every other pointer is null where libasound
    // allows that, or points to a local.
    unsafe {
        check(snd_pcm_open(&mut probe.pcm, name.as_ptr(), stream, flags))?;
        check(snd_pcm_hw_params_malloc(&mut probe.space))?;
        let (pcm, space) = (probe.pcm, probe.space);
        check(snd_pcm_hw_params_any(pcm, space))?;
        let is_interleaved = snd_pcm_hw_params_set_access(pcm, space, SND_PCM_ACCESS_RW_INTERLEAVED) >= 0;

        let mut least = channels;
        snd_pcm_hw_params_set_channels_min(pcm, space, &mut least);
        check(snd_pcm_hw_params_set_channels_near(pcm, space, &mut channels))?;
        check(snd_pcm_hw_params_set_rate_near(pcm, space, &mut rate_hz, null_mut()))?;
        let format = FORMATS
            .iter()
            .find(|&&(_, format)| is_interleaved && snd_pcm_hw_params_set_format(pcm, space, format) >= 0);

        let mut longest_buffer = 0;
        check(snd_pcm_hw_params_get_buffer_size_max(space, &mut longest_buffer))?;
        let wanted = request.period_frames.unwrap_or((rate_hz / 100).next_power_of_two());
        let mut period = snd_pcm_uframes_t::from(wanted).min(longest_buffer / 2);
        check(snd_pcm_hw_params_set_period_size_near(pcm, space, &mut period, null_mut()))?;
        if let Some(&(_, format)) = format.filter(|_| request.converts) {
            let mut nearby = (period..period + MAX_PERIOD_TRIALS).chain((1..period).rev());
            period = nearby.find(|&period| probe.takes(format, rate_hz, channels, period)).unwrap_or(period);
        }
        Ok(CardMode {
            format: format.map(|&(format, _)| format),
            rate_hz,
            channels,
            period_frames: period as u32,
        })
    }
}
