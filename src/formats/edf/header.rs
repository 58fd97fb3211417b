//! The header: fields of text at fixed places, kept as bytes so that those not rewritten stay as they were.

use std::ops::Range;

use super::scale::Scale;
use crate::failure::Result;
use crate::stream::{Input, SampleType};
use crate::track::MAX_CHANNELS;

/// Of the file's own fields, and of each signal's.
const FIELDS_BYTES: usize = 256;
/// The largest number that a field of 8 characters holds.
pub const MAX_COUNT: u64 = 99_999_999;

const VERSION: Range<usize> = 0..8;
const PATIENT: Range<usize> = 8..88;
const RECORDING: Range<usize> = 88..168;
const START: Range<usize> = 168..184;
const HEADER_BYTES: Range<usize> = 184..192;
const VARIANT: Range<usize> = 192..236;
const RECORDS: Range<usize> = 236..244;
const DURATION: Range<usize> = 244..252;
const SIGNALS: Range<usize> = 252..256;

pub const LABEL: Range<usize> = 0..16;
pub const UNIT: Range<usize> = 96..104;
const PHYSICAL: [Range<usize>; 2] = [104..112, 112..120];
const DIGITAL: [Range<usize>; 2] = [120..128, 128..136];
pub const PREFILTERING: Range<usize> = 136..216;
const SAMPLES: Range<usize> = 216..224;
/// The widths of a signal's fields. A file has each field for all signals before the next field.
const WIDTHS: [usize; 10] = [16, 80, 8, 8, 8, 8, 8, 80, 8, 32];

#[derive(Clone, Debug)]
pub struct Fields([u8; FIELDS_BYTES]);

#[derive(Clone, Debug)]
pub struct EdfHeader {
    fields: Fields,
    /// 16 bits for EDF, 24 for BDF.
    pub(super) width: SampleType,
    /// `None` if the recorder did not get to write it.
    pub(super) records: Option<u64>,
    pub(super) record_seconds: f64,
    pub(super) signals: Vec<EdfSignal>,
}

#[derive(Clone, Debug)]
pub struct EdfSignal {
    pub fields: Fields,
    /// In each record.
    pub samples: usize,
    pub scale: Scale,
}

impl Fields {
    const BLANK: Self = Self([b' '; FIELDS_BYTES]);

    /// The standard says ASCII, but files have UTF-8 and Latin-1.
    pub fn text(&self, field: Range<usize>) -> String {
        let bytes = &self.0[field];
        let text = String::from_utf8(bytes.to_vec())
            .unwrap_or_else(|_| encoding_rs::WINDOWS_1252.decode_without_bom_handling(bytes).0.into_owned());
        text.replace(char::is_control, " ").trim().to_owned()
    }

    /// What does not fit is cut off.
    pub fn set(&mut self, field: Range<usize>, text: impl AsRef<[u8]>) {
        let padded = text.as_ref().iter().copied().chain(std::iter::repeat(b' '));
        self.0[field].iter_mut().zip(padded).for_each(|(stored, byte)| *stored = byte);
    }

    fn number(&self, field: Range<usize>, what: &str) -> std::result::Result<f64, String> {
        let text = self.text(field);
        let number = text.replace(',', ".").parse().ok().filter(|number: &f64| number.is_finite());
        number.ok_or_else(|| format!("{what} is `{text}`, which is not a number"))
    }

    fn count(&self, field: Range<usize>, what: &str, most: u64) -> std::result::Result<usize, String> {
        let count = self.number(field, what)?;
        if count.fract() != 0.0 || !(1.0..=most as f64).contains(&count) {
            return Err(format!("{what} is {count}, but must be 1 to {most}"));
        }
        Ok(count as usize)
    }
}

impl EdfHeader {
    pub(super) fn read(input: &mut Input) -> Result<Self> {
        let mut bytes = Vec::new();
        input.read_up_to(FIELDS_BYTES as u64, &mut bytes)?;
        let fields = Fields(bytes[..].try_into().map_err(|_| input.bad("it ends within its header"))?);
        let damaged = |input: &Input, what| input.bad(format_args!("its header is damaged: {what}"));
        let count = fields.count(SIGNALS, "the number of signals", MAX_CHANNELS as u64 + 1);
        let signal_bytes = count.map_err(|what| damaged(input, what))? * FIELDS_BYTES;
        input.read_up_to(signal_bytes as u64, &mut bytes)?;
        if bytes.len() < signal_bytes {
            return Err(input.bad("it ends within its header"));
        }
        Self::parse(fields, &bytes).map_err(|what| damaged(input, what))
    }

    fn parse(fields: Fields, signal_bytes: &[u8]) -> std::result::Result<Self, String> {
        let width = if fields.0[0] == 0xff { SampleType::S24 } else { SampleType::S16 };
        let count = signal_bytes.len() / FIELDS_BYTES;
        let (claimed, size) = (fields.number(HEADER_BYTES, "its size")?, (count + 1) * FIELDS_BYTES);
        if claimed != size as f64 {
            return Err(format!("its size is given as {claimed} bytes, but {count} signals take {size}"));
        }
        let signal = |index: usize| {
            let (mut fields, mut start) = (Fields::BLANK, 0);
            for width in WIDTHS {
                fields.set(start..start + width, &signal_bytes[start * count + index * width..][..width]);
                start += width;
            }
            let label = fields.text(LABEL);
            EdfSignal::parse(fields, width)
                .map_err(|what| format!("in signal {} ({label}), {what}", index + 1))
        };
        let records = fields.number(RECORDS, "the number of records")?;
        Ok(Self {
            width,
            records: (records >= 1.0).then_some(records as u64),
            record_seconds: fields.number(DURATION, "the duration of a record")?,
            signals: (0..count).map(signal).collect::<std::result::Result<_, _>>()?,
            fields,
        })
    }

    /// For a recording of an unknown person at an unknown time, as EDF+ spells that.
    pub(super) fn anonymous(width: SampleType, record_seconds: f64, annotated: bool) -> Self {
        let mut fields = Fields::BLANK;
        fields.set(PATIENT, "X X X X");
        fields.set(RECORDING, "Startdate X X X X");
        fields.set(START, "01.01.8500.00.00");
        fields.set(DURATION, record_seconds.to_string());
        fields.set(VARIANT, if annotated { "EDF+C" } else { "" });
        let mut header = Self { fields, width, records: None, record_seconds, signals: Vec::new() };
        header.set_width(width);
        header
    }

    /// Sets the start to so many whole seconds after midnight, on a date of year, month and day.
    pub(super) fn set_start(&mut self, second: u32, date: Option<[u32; 3]>) {
        const MONTHS: [&str; 12] =
            ["JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC"];
        let [year, month, day] = date.unwrap_or([1985, 1, 1]);
        let [hour, minute, second] = [second / 3600, second / 60 % 60, second % 60];
        self.fields
            .set(START, format!("{day:02}.{month:02}.{:02}{hour:02}.{minute:02}.{second:02}", year % 100));
        if date.is_some() {
            self.fields
                .set(RECORDING, format!("Startdate {day:02}-{}-{year} X X X", MONTHS[month as usize - 1]));
        }
    }

    /// Marks the file as EDF or BDF. Its signals are for the caller to change.
    pub(super) fn set_width(&mut self, width: SampleType) {
        let bdf = width == SampleType::S24;
        let variant = match self.continuity() {
            Some(letter) => format!("{}+{letter}", family(width)),
            None => if bdf { "24BIT" } else { "" }.to_owned(),
        };
        self.fields.set(VARIANT, variant);
        self.fields.set(VERSION, if bdf { &b"\xffBIOSEMI"[..] } else { b"0" });
        self.width = width;
    }

    pub fn has_annotations(&self) -> bool {
        self.signals.iter().any(EdfSignal::is_annotations)
    }

    /// Whether a record may begin later than the one before it ends.
    pub(super) fn is_discontinuous(&self) -> bool {
        self.continuity() == Some('D')
    }

    fn continuity(&self) -> Option<char> {
        let variant = self.fields.text(VARIANT);
        variant.strip_prefix("EDF+").or(variant.strip_prefix("BDF+"))?.chars().next()
    }

    pub(super) fn bytes(&self) -> u64 {
        ((self.signals.len() + 1) * FIELDS_BYTES) as u64
    }

    pub(super) fn record_bytes(&self) -> u64 {
        self.signals.iter().map(|signal| (signal.samples * self.width.bytes()) as u64).sum()
    }

    pub(super) fn to_bytes(&self, records: u64) -> Vec<u8> {
        let mut fields = self.fields.clone();
        fields.set(HEADER_BYTES, self.bytes().to_string());
        fields.set(RECORDS, records.to_string());
        fields.set(SIGNALS, self.signals.len().to_string());
        let (mut bytes, mut start) = (fields.0.to_vec(), 0);
        for width in WIDTHS {
            bytes.extend(self.signals.iter().flat_map(|signal| &signal.fields.0[start..][..width]));
            start += width;
        }
        bytes
    }
}

impl EdfSignal {
    fn parse(fields: Fields, width: SampleType) -> std::result::Result<Self, String> {
        let samples = fields.count(SAMPLES, "the number of samples in a record", MAX_COUNT)?;
        let mut signal = Self { fields, samples, scale: Scale::counts(width) };
        if !signal.is_annotations() && !signal.is_status(width) {
            let range = |[low, high]: [Range<usize>; 2], what| {
                Ok::<_, String>([signal.fields.number(low, what)?, signal.fields.number(high, what)?])
            };
            let physical = range(PHYSICAL, "a physical limit")?;
            let scale = Scale { physical, digital: range(DIGITAL, "a digital limit")? };
            if scale.step().is_normal() {
                signal.scale = scale;
            } else {
                tracing::warn!(
                    "signal {} has an empty range, and is read as counts",
                    signal.fields.text(LABEL)
                );
            }
        }
        Ok(signal)
    }

    pub fn blank(samples: usize, width: SampleType) -> Self {
        let mut fields = Fields::BLANK;
        fields.set(SAMPLES, samples.to_string());
        Self { fields, samples, scale: Scale::counts(width) }
    }

    /// One with room for `bytes` of annotations in each record.
    pub fn annotations(bytes: usize, width: SampleType) -> Self {
        let mut signal = Self::blank(bytes.div_ceil(width.bytes()), width);
        signal.fields.set(LABEL, format!("{} Annotations", family(width)));
        signal.set_scale(Scale::counts(width));
        signal
    }

    pub fn is_annotations(&self) -> bool {
        matches!(self.fields.text(LABEL).as_str(), "EDF Annotations" | "BDF Annotations")
    }

    /// BioSemi's triggers and flags are bits, whatever range and unit the header gives them.
    pub fn is_status(&self, width: SampleType) -> bool {
        width == SampleType::S24 && self.fields.text(LABEL).eq_ignore_ascii_case("Status")
    }

    pub fn set_scale(&mut self, scale: Scale) {
        let limits = scale.physical.into_iter().chain(scale.digital);
        for (field, limit) in PHYSICAL.into_iter().chain(DIGITAL).zip(limits) {
            self.fields.set(field, super::scale::spell(limit));
        }
        self.scale = scale;
    }
}

fn family(width: SampleType) -> &'static str {
    if width == SampleType::S24 { "BDF" } else { "EDF" }
}
