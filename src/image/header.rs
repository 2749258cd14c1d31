//! What the header of an image file says.

use std::fmt;
use std::io::Cursor;

use exif::{In, Tag};

use super::orientation::Orientation;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Header {
    pub(crate) format: Format,
    /// As the pixels are stored.
    pub(crate) size: Size,
    /// What turns them upright.
    pub(super) orientation: Orientation,
    /// A GIF's. thumbor reads only the first frame of other formats.
    pub(super) frames: u32,
    /// A JPEG's, as its quantization table shows.
    pub(super) quality: Option<u32>,
}

impl Header {
    /// `None` if it is no image, or if more than this start of the file is needed to tell.
    pub(crate) fn read(start: &[u8], is_whole: bool) -> Option<Self> {
        let format = Format::of(start)?;
        let (size, quality) = match format {
            Format::Jpeg => read_jpeg(start)?,
            // Their frames and EXIF data can be anywhere in the file.
            Format::Gif | Format::Webp | Format::Tiff if !is_whole => return None,
            _ => {
                let size = imagesize::blob_size(start).ok()?;
                let [width, height] = [size.width, size.height].map(u32::try_from);
                (Size::new(width.ok()?, height.ok()?), None)
            }
        };
        let mut header = Self {
            format,
            size,
            orientation: read_orientation(start).unwrap_or_default(),
            frames: 1,
            quality,
        };
        match format {
            Format::Gif => header.frames = count_gif_frames(start)?,
            // thumbor turns a TIFF upright when it loads it.
            Format::Tiff => header.size = size.turned(std::mem::take(&mut header.orientation)),
            _ => {}
        }
        (size.pixels() > 0).then_some(header)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Format {
    Jpeg,
    Png,
    Gif,
    Webp,
    Bmp,
    Tiff,
}

impl Format {
    pub(crate) fn of(start: &[u8]) -> Option<Self> {
        Some(match start {
            [0xff, 0xd8, 0xff, ..] => Self::Jpeg,
            [0x89, b'P', b'N', b'G', ..] => Self::Png,
            [b'G', b'I', b'F', b'8', ..] => Self::Gif,
            [
                b'R',
                b'I',
                b'F',
                b'F',
                _,
                _,
                _,
                _,
                b'W',
                b'E',
                b'B',
                b'P',
                ..,
            ] => Self::Webp,
            [b'B', b'M', _, _, _, _, 0, 0, 0, 0, ..] => Self::Bmp,
            [b'I', b'I', 42, 0, ..] | [b'M', b'M', 0, 42, ..] => Self::Tiff,
            _ => return None,
        })
    }

    /// As in its media type.
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Jpeg => "jpeg",
            Self::Png => "png",
            Self::Gif => "gif",
            Self::Webp => "webp",
            Self::Bmp => "bmp",
            Self::Tiff => "tiff",
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Size {
    pub(crate) width: u32,
    pub(crate) height: u32,
}

impl Size {
    pub(crate) const fn new(width: u32, height: u32) -> Self {
        Self { width, height }
    }

    pub(super) fn pixels(self) -> u64 {
        u64::from(self.width) * u64::from(self.height)
    }

    pub(super) fn turned(self, orientation: Orientation) -> Self {
        if orientation.swaps_sides() {
            Self::new(self.height, self.width)
        } else {
            self
        }
    }
}

impl fmt::Display for Size {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}x{}", self.width, self.height)
    }
}

fn read_orientation(file: &[u8]) -> Option<Orientation> {
    let mut reader = exif::Reader::new();
    let read = reader
        .continue_on_error(true)
        .read_from_container(&mut Cursor::new(file));
    let exif = read
        .or_else(|error| error.distill_partial_result(drop))
        .ok()?;
    let field = exif.get_field(Tag::Orientation, In::PRIMARY)?;
    field.value.get_uint(0).map(Orientation::of_exif)
}

/// Walks the segments up to the first scan. As in a decoder, the last frame header counts.
fn read_jpeg(file: &[u8]) -> Option<(Size, Option<u32>)> {
    let (mut rest, mut size, mut quality) = (file.get(2..)?, None, None);
    loop {
        let (marker, length) = match *rest {
            [0xff, 0xda, ..] => return Some((size?, quality)),
            [0xff, marker @ (0xc0..=0xcf | 0xdb..=0xfe), high, low, ..] => {
                (marker, u16::from_be_bytes([high, low]))
            }
            // Decoders skip what stands between segments.
            _ => {
                rest = rest.get(1..)?;
                continue;
            }
        };
        let (segment, after) = rest.split_at_checked(usize::from(length) + 2)?;
        match (marker, segment.get(4..).unwrap_or_default()) {
            (0xc4 | 0xc8 | 0xcc, _) => {}
            (0xc0..=0xcf, &[_, h1, h0, w1, w0, ..]) => {
                let [width, height] = [[w1, w0], [h1, h0]].map(u16::from_be_bytes);
                size = Some(Size::new(width.into(), height.into()));
            }
            (0xdb, [0, table @ ..]) => quality = table.first_chunk().map(jpeg_quality),
            _ => {}
        }
        rest = after;
    }
}

/// The quality at which libjpeg writes the luminance table that is closest to this one.
fn jpeg_quality(table: &[u8; 64]) -> u32 {
    let sum: u32 = table.iter().copied().map(u32::from).sum();
    let sum_at = |quality: u32| -> u32 {
        let percent = match quality {
            ..50 => 5000 / quality,
            _ => 200 - 2 * quality,
        };
        let scaled = LUMINANCE.map(|base| ((u32::from(base) * percent + 50) / 100).clamp(1, 255));
        scaled.iter().sum()
    };
    let closest = (1..=100).min_by_key(|quality| sum_at(*quality).abs_diff(sum));
    closest.unwrap_or(100)
}

/// A file that is cut short has the frames that begin in it.
fn count_gif_frames(file: &[u8]) -> Option<u32> {
    let palette = |flags: u8| usize::from(flags >> 7) * (6 << (flags & 7));
    let (mut at, mut frames) = (13 + palette(*file.get(10)?), 0);
    loop {
        match file.get(at..).unwrap_or_default() {
            [] | [b';', ..] => return (frames > 0).then_some(frames),
            [b',', _, _, _, _, _, _, _, _, flags, ..] => {
                frames += 1;
                at += 11 + palette(*flags);
            }
            [b'!', ..] => at += 2,
            _ => {
                at += 1;
                continue;
            }
        }
        while let Some(&length @ 1..) = file.get(at) {
            at += 1 + usize::from(length);
        }
        at += 1;
    }
}

/// Table K.1 of ITU-T T.81.
#[rustfmt::skip]
const LUMINANCE: [u8; 64] = [
    16, 11, 10, 16, 24, 40, 51, 61, 12, 12, 14, 19, 26, 58, 60, 55,
    14, 13, 16, 24, 40, 57, 69, 56, 14, 17, 22, 29, 51, 87, 80, 62,
    18, 22, 37, 56, 68, 109, 103, 77, 24, 35, 55, 64, 81, 104, 113, 92,
    49, 64, 78, 87, 103, 121, 120, 101, 72, 92, 95, 98, 112, 100, 103, 99,
];
