//! Formats that are not read or written here, so that they are named and never misread.

use std::path::Path;

use crate::failure::Result;
use crate::stream::{Format, Input, extension_of};

const WITH_MNE: &str = "export it as EDF or BDF from its own program, or read it with MNE-Python and call `raw.export(\"out.edf\")`";
const AS_TABLE: &str = "save the samples as CSV, with a row for each sample and a column for each channel";
const UNPACK: &str = "unpack it first, or pipe its content to `latticed filter - OUT`";
const WITH_FFMPEG: &str = "convert it first, as with `ffmpeg -i IN OUT.wav`";

pub struct Foreign {
    name: &'static str,
    extensions: &'static str,
    /// What its files may begin with. `?` stands for any byte.
    marks: &'static [&'static [u8]],
    advice: &'static str,
}

const fn format(
    name: &'static str,
    extensions: &'static str,
    marks: &'static [&'static [u8]],
    advice: &'static str,
) -> Foreign {
    Foreign { name, extensions, marks, advice }
}

/// A format that is packed in another stands before it.
#[rustfmt::skip]
const FORMATS: &[Foreign] = &[
    format("BrainVision", "vhdr vmrk ahdr amrk", &[b"Brain Vision ", b"BrainVision "], WITH_MNE),
    format("BrainVision, Nihon Kohden or Neuroscan data", "eeg", &[b"EEG-1?00"], WITH_MNE),
    format("FIF", "fif", &[b"\0\0\0\x64\0\0\0\x1f"], WITH_MNE),
    format("EEGLAB", "set fdt", &[], WITH_MNE),
    format("GDF", "gdf", &[b"GDF ?."], WITH_MNE),
    format("XDF", "xdf xdfz", &[b"XDF:"], "load it with pyxdf or MNELAB, and save each stream as EDF or CSV"),
    format("Neuroscan or ANT CNT", "cnt", &[b"Version 3.0\0", b"RIFF????CNT "], WITH_MNE),
    format("EGI MFF", "mff", &[], WITH_MNE),
    format("Micromed TRC", "trc", &[b"* MICROMED"], WITH_MNE),
    format("Blackrock NSx", "nev ns2 ns3 ns4 ns5 ns6", &[b"NEURAL", b"BRSMPGRP"], WITH_MNE),
    format("Neuralynx", "ncs", &[b"######## Neuralynx"], WITH_MNE),
    format("TMSi Poly5", "poly5", &[b"POLY SAMPLE FILE"], AS_TABLE),
    format("Biopac AcqKnowledge", "acq", &[], "export it as text or EDF from AcqKnowledge"),
    format("LabChart", "adicht", &[], "export it as text from LabChart"),
    format("Spike2", "smr smrx", &[], "export it as text or EDF from Spike2"),
    format("Axon ABF", "abf", &[b"ABF2"], AS_TABLE),
    format("Intan", "rhd rhs", &[b"\x02\x27\x91\xc6"], AS_TABLE),
    format("C3D", "c3d", &[], AS_TABLE),
    format("TDMS", "tdms", &[b"TDSm"], AS_TABLE),
    format("DICOM", "dcm", &[], AS_TABLE),
    format("a MATLAB file", "mat", &[b"MATLAB ?.? MAT"], AS_TABLE),
    format("HDF5 (or NWB or SNIRF)", "h5 hdf5 nwb snirf", &[b"\x89HDF"], AS_TABLE),
    format("a NumPy file", "npy npz", &[b"\x93NUMPY"], AS_TABLE),
    format("a Python pickle", "pkl pickle", &[], AS_TABLE),
    format("Parquet or Arrow", "parquet feather arrow", &[b"PAR1\x15", b"ARROW1"], AS_TABLE),
    format("an SQLite database", "sqlite db", &[b"SQLite format 3"], AS_TABLE),
    format("an Excel workbook (xlsx)", "xlsx xlsm xlsb", &[b"PK\x03\x04??????????????????????????[Content_Types]"], AS_TABLE),
    format("an Excel workbook (xls)", "xls", &[b"\xd0\xcf\x11\xe0"], AS_TABLE),
    format("an OpenDocument spreadsheet", "ods", &[], AS_TABLE),
    format("XML or HTML", "xml html htm", &[b"<?xml v", b"<!DOCTYPE"], AS_TABLE),
    format("JSON", "json jsonl", &[], AS_TABLE),
    format("PDF", "pdf", &[b"%PDF-"], AS_TABLE),
    format("an image", "png jpg jpeg svg", &[b"\x89PNG"], AS_TABLE),
    format("Ogg Opus", "opus", &[b"OggS????????????????????????OpusHead"], WITH_FFMPEG),
    format("Matroska or WebM", "mkv mka webm", &[b"\x1a\x45\xdf\xa3"], WITH_FFMPEG),
    format("Windows Media", "wma wmv asf", &[b"\x30\x26\xb2\x75"], WITH_FFMPEG),
    format("AVI", "avi", &[b"RIFF????AVI "], WITH_FFMPEG),
    format("WavPack", "wv", &[b"wvpk"], WITH_FFMPEG),
    format("Monkey's Audio", "ape", &[], WITH_FFMPEG),
    format("AMR", "amr", &[b"#!AMR"], WITH_FFMPEG),
    format("AC-3", "ac3", &[], WITH_FFMPEG),
    format("Sun AU", "au snd", &[b".snd"], WITH_FFMPEG),
    format("Wave64", "w64", &[b"riff\x2e\x91"], WITH_FFMPEG),
    format("NIST SPHERE", "sph", &[b"NIST_1A"], WITH_FFMPEG),
    format("DSD audio", "dsf dff", &[b"DSD \x1c", b"FRM8"], WITH_FFMPEG),
    format("a zip archive", "zip", &[b"PK\x03\x04"], UNPACK),
    format("compressed with gzip", "gz tgz", &[b"\x1f\x8b\x08"], UNPACK),
    format("compressed with bzip2", "bz2", &[b"BZh?1AY"], UNPACK),
    format("compressed with xz", "xz", &[b"\xfd7zXZ"], UNPACK),
    format("compressed with zstd", "zst", &[b"\x28\xb5\x2f\xfd"], UNPACK),
    format("an archive", "7z rar tar", &[b"7z\xbc\xaf", b"Rar!"], UNPACK),
];

/// The extensions of formats that are text. Under any other, text is a table with a borrowed extension.
const TEXT: [&str; 9] = ["vhdr", "vmrk", "ahdr", "amrk", "xml", "html", "htm", "json", "jsonl"];

impl Foreign {
    pub fn of_name(path: &Path) -> Option<&'static Self> {
        let extension = extension_of(path);
        FORMATS.iter().find(|format| format.extensions.split(' ').any(|known| known == extension))
    }

    /// By the first bytes that have been peeked. The name tells apart formats that share a container.
    pub fn of_content(input: &mut Input, path: &Path) -> Result<Option<&'static Self>> {
        let head = input.peek(|seen| !seen.is_empty())?;
        let head = head.strip_prefix("\u{feff}".as_bytes()).unwrap_or(head);
        let begins = |mark: &&[u8]| {
            head.len() >= mark.len() && mark.iter().zip(head).all(|(&a, &b)| a == b || a == b'?')
        };
        let marked = FORMATS.iter().find(|format| format.marks.iter().any(begins));
        Ok(marked
            .map(|marked| Self::of_name(path).filter(|_| marked.advice != WITH_FFMPEG).unwrap_or(marked)))
    }

    /// Why it is refused, to follow the name of the input.
    pub fn refusal(&self) -> String {
        format!("it is {}, which latticed does not read: {}", self.name, self.advice)
    }
}

/// Whether files with the extension of `path` are often in `format` after all.
pub fn may_hold(path: &Path, format: Format) -> bool {
    match extension_of(path).as_str() {
        "eeg" | "fdt" => format == Format::Raw,
        "xls" | "trc" => format.is_table(),
        _ => false,
    }
}

pub fn is_text_format(path: &Path) -> bool {
    TEXT.contains(&extension_of(path).as_str())
}
