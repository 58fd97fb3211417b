//! The formats of signal files, as PhysioNet's signal(5) describes them.

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Packing {
    /// Format 0: nothing is stored.
    Absent,
    /// Format 8: the difference from the sample before.
    Differences,
    /// Formats 16, 24 and 32, of so many bytes.
    LittleEndian(usize),
    /// Format 61.
    BigEndian,
    /// Formats 80 and 160, of so many bytes.
    OffsetBinary(usize),
    /// Format 212: two 12-bit samples in three bytes.
    Pairs,
    /// Format 310: three 10-bit samples in two 16-bit words, the third split between their tops.
    SplitTriples,
    /// Format 311: three 10-bit samples in one 32-bit word.
    Triples,
    /// Formats 508, 516 and 524, of so many bits.
    Flac(u32),
}

impl Packing {
    pub fn numbered(format: u32) -> Option<Self> {
        Some(match format {
            0 => Self::Absent,
            8 => Self::Differences,
            16 | 24 | 32 => Self::LittleEndian(format as usize / 8),
            61 => Self::BigEndian,
            80 | 160 => Self::OffsetBinary(format as usize / 80),
            212 => Self::Pairs,
            310 => Self::SplitTriples,
            311 => Self::Triples,
            508 | 516 | 524 => Self::Flac(format - 500),
            _ => return None,
        })
    }

    /// The fewest bytes that hold whole samples, and how many they hold.
    pub fn group(self) -> (usize, usize) {
        match self {
            Self::Absent | Self::Differences | Self::Flac(_) => (1, 1),
            Self::LittleEndian(bytes) | Self::OffsetBinary(bytes) => (bytes, 1),
            Self::BigEndian => (2, 1),
            Self::Pairs => (3, 2),
            Self::SplitTriples | Self::Triples => (4, 3),
        }
    }

    /// How many samples so many `bytes` hold, of which the last group may be short.
    pub fn samples_in(self, bytes: u64) -> u64 {
        let (group_bytes, samples) = self.group();
        let in_short_group = match (self, bytes % group_bytes as u64) {
            (Self::Triples, 3) => 2,
            (Self::Pairs | Self::SplitTriples | Self::Triples, 2..) => 1,
            _ => 0,
        };
        bytes / group_bytes as u64 * samples as u64 + in_short_group
    }

    /// The count that marks a missing sample: the lowest.
    pub fn invalid(self) -> Option<i32> {
        let bits = match self {
            Self::Absent | Self::Differences => return None,
            Self::LittleEndian(bytes) | Self::OffsetBinary(bytes) => 8 * bytes as u32,
            Self::BigEndian => 16,
            Self::Pairs => 12,
            Self::SplitTriples | Self::Triples => 10,
            Self::Flac(bits) => bits,
        };
        Some(i32::MIN >> (32 - bits))
    }

    /// Adds the samples in `bytes`, which are whole groups, to `counts`.
    pub fn unpack(self, bytes: &[u8], counts: &mut Vec<i32>) {
        let size = self.group().0;
        let words = bytes
            .chunks_exact(size)
            .map(|group| group.iter().rev().fold(0, |word, &byte| word << 8 | u32::from(byte)));
        let signed = |field: u32, bits: usize| (field << (32 - bits)) as i32 >> (32 - bits);
        match self {
            Self::Absent | Self::Flac(_) => {}
            Self::Differences | Self::LittleEndian(_) => {
                counts.extend(words.map(|word| signed(word, 8 * size)))
            }
            Self::BigEndian => counts.extend(words.map(|word| i32::from((word as i16).swap_bytes()))),
            Self::OffsetBinary(_) => counts.extend(words.map(|word| word as i32 - (1 << (8 * size - 1)))),
            // The middle byte has the top four bits of both, those of the first sample in its low half.
            Self::Pairs => counts.extend(
                words.flat_map(|word| [word, word >> 16 | word >> 4 & 0xf00].map(|field| signed(field, 12))),
            ),
            Self::SplitTriples => counts.extend(words.flat_map(|word| {
                [word >> 1, word >> 17, word >> 11 & 0x1f | word >> 27 << 5].map(|field| signed(field, 10))
            })),
            Self::Triples => {
                counts.extend(words.flat_map(|word| [0, 10, 20].map(|shift| signed(word >> shift, 10))))
            }
        }
    }
}
