//! The bytes of a file or an archive's member, compressed or not, read at any position.

use std::fs::{self, File};
use std::io::{self, BufReader, Read, Seek, SeekFrom};
use std::path::Path;

use flate2::Crc;
use flate2::bufread::{DeflateDecoder, MultiGzDecoder};

use super::refusal::{damaged, refusal};

/// Deflate cannot expand further: two bits stand for at most 258 bytes.
const MAX_DEFLATE_RATIO: u64 = 1032;
const GZIP_MAGIC: [u8; 2] = [0x1f, 0x8b];

enum Decoder {
    Plain(BufReader<File>),
    Gzip(Box<MultiGzDecoder<BufReader<File>>>),
    Deflate(Box<DeflateDecoder<BufReader<File>>>),
}

/// Where a ZIP archive's directory says that a member lies.
pub(super) struct Member {
    pub start: u64,
    pub stored_bytes: u64,
    pub bytes: u64,
    pub is_deflated: bool,
    pub checksum: u32,
}

/// Bytes after decompression. In compressed data, going back means starting again.
pub(crate) struct ByteStream {
    decoder: Decoder,
    /// The offset in the file of position zero.
    start: u64,
    position: u64,
    /// The length; for gzip, which does not state it, an upper bound.
    capacity: u64,
    /// The running and the stated checksum of a member, while it is read without gaps.
    checksum: Option<(Crc, u32)>,
}

impl ByteStream {
    /// Opens a file, seeing through gzip.
    pub(crate) fn open(path: &Path) -> io::Result<Self> {
        let mut stream = Self::plain(open_regular(path)?)?;
        if stream.peek(GZIP_MAGIC.len())? == GZIP_MAGIC
            && let Decoder::Plain(file) = stream.decoder
        {
            stream.decoder = Decoder::Gzip(Box::new(MultiGzDecoder::new(file)));
            stream.capacity = stream.capacity.saturating_mul(MAX_DEFLATE_RATIO);
        }
        Ok(stream)
    }

    fn plain(mut file: File) -> io::Result<Self> {
        let capacity = file.metadata()?.len();
        file.rewind()?;
        let decoder = Decoder::Plain(BufReader::new(file));
        Ok(Self { decoder, start: 0, position: 0, capacity, checksum: None })
    }

    /// Opens one member of a ZIP archive.
    pub(super) fn member(mut file: File, member: &Member) -> io::Result<Self> {
        let ratio = if member.is_deflated { MAX_DEFLATE_RATIO } else { 1 };
        if member.start.saturating_add(member.stored_bytes) > file.metadata()?.len()
            || member.bytes > member.stored_bytes.saturating_mul(ratio)
        {
            return Err(damaged(format!("it claims {} bytes, more than it can hold", member.bytes)));
        }
        file.seek(SeekFrom::Start(member.start))?;
        let file = BufReader::new(file);
        let decoder = match member.is_deflated {
            true => Decoder::Deflate(Box::new(DeflateDecoder::new(file))),
            false => Decoder::Plain(file),
        };
        let checksum = Some((Crc::new(), member.checksum));
        Ok(Self { decoder, start: member.start, position: 0, capacity: member.bytes, checksum })
    }

    pub(super) fn is_compressed(&self) -> bool {
        !matches!(self.decoder, Decoder::Plain(_))
    }

    pub(super) fn position(&self) -> u64 {
        self.position
    }

    /// Up to `count` bytes from the present position on.
    pub(super) fn read_up_to(&mut self, count: usize) -> io::Result<Vec<u8>> {
        let mut bytes = Vec::new();
        self.take(count as u64).read_to_end(&mut bytes)?;
        Ok(bytes)
    }

    /// Up to `count` bytes from the start, to which the stream then returns.
    pub(super) fn peek(&mut self, count: usize) -> io::Result<Vec<u8>> {
        let bytes = self.read_up_to(count)?;
        self.seek_to(0)?;
        Ok(bytes)
    }

    /// Moves to `position`. Past the end, the next read finds nothing.
    pub(super) fn seek_to(&mut self, position: u64) -> io::Result<()> {
        let position = position.min(self.capacity);
        if position == self.position {
            return Ok(());
        }
        if let Decoder::Plain(file) = &mut self.decoder {
            file.seek_relative(position.wrapping_sub(self.position).cast_signed())?;
            (self.position, self.checksum) = (position, None);
            return Ok(());
        }
        if position < self.position {
            self.restart()?;
        }
        let gap = position - self.position;
        io::copy(&mut self.take(gap), &mut io::sink()).map(drop)
    }

    fn restart(&mut self) -> io::Result<()> {
        let rewound = |file: &BufReader<File>| {
            let mut file = file.get_ref().try_clone()?;
            file.seek(SeekFrom::Start(self.start)).map(|_| BufReader::new(file))
        };
        match &mut self.decoder {
            Decoder::Plain(file) => *file = rewound(file)?,
            Decoder::Gzip(decoder) => **decoder = MultiGzDecoder::new(rewound(decoder.get_ref())?),
            Decoder::Deflate(decoder) => **decoder = DeflateDecoder::new(rewound(decoder.get_ref())?),
        }
        self.position = 0;
        self.checksum = self.checksum.take().map(|(_, stated)| (Crc::new(), stated));
        Ok(())
    }

    /// Checks a header's claim that `bytes` of data follow. In gzip, this moves past them.
    pub(super) fn require(&mut self, bytes: u64) -> io::Result<()> {
        let start = self.position;
        let mut available = self.capacity - start;
        let is_gzip = matches!(self.decoder, Decoder::Gzip(_));
        if is_gzip && bytes <= available {
            self.seek_to(start + bytes)?;
            available = self.position - start;
        }
        if bytes <= available {
            return Ok(());
        }
        let found = if is_gzip { "fewer".to_owned() } else { format!("only {available}") };
        Err(refusal(format!(
            "the header promises {bytes} bytes of data, but {found} follow; \
             the file is truncated or still being written, so copy or write it again"
        )))
    }

    /// Reaches the end of gzip data, where its checksum is.
    pub(super) fn verify_gzip(&mut self) -> io::Result<()> {
        match self.decoder {
            Decoder::Gzip(_) => self.seek_to(self.capacity),
            _ => Ok(()),
        }
    }

    /// The first `bytes` decompressed into a nameless temporary file, where going back is cheap.
    pub(super) fn spool(mut self, bytes: u64) -> io::Result<Self> {
        self.seek_to(0)?;
        let mut copy = || {
            let mut file = tempfile::tempfile()?;
            io::copy(&mut self.by_ref().take(bytes), &mut file)?;
            Self::plain(file)
        };
        copy().map_err(|error| match error.raw_os_error() {
            Some(_) => refusal(format!(
                "a large compressed array in Fortran order is unpacked into the temporary folder, \
                 which failed ({error}); set TMPDIR, or save the array uncompressed"
            )),
            None => error,
        })
    }
}

impl Read for ByteStream {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let wanted = (self.capacity - self.position).min(out.len() as u64) as usize;
        if wanted == 0 {
            return Ok(0);
        }
        let out = &mut out[..wanted];
        let count = match &mut self.decoder {
            Decoder::Plain(reader) => reader.read(out),
            Decoder::Gzip(reader) => reader.read(out),
            Decoder::Deflate(reader) => reader.read(out),
        }?;
        self.position += count as u64;
        if let Some((running, stated)) = &mut self.checksum {
            running.update(&out[..count]);
            if self.position == self.capacity && running.sum() != *stated {
                return Err(damaged("its checksum does not match"));
            }
        }
        Ok(count)
    }
}

/// Looks before opening, because opening a pipe waits for its writer.
fn open_regular(path: &Path) -> io::Result<File> {
    match fs::metadata(path)? {
        metadata if metadata.is_dir() => Err(refusal("this is a folder; name a file in it")),
        metadata if !metadata.is_file() => {
            Err(refusal("this is a pipe or a device; save the data to a file and name that"))
        }
        metadata if metadata.len() == 0 => Err(refusal("the file is empty; copy or write it again")),
        _ => File::open(path),
    }
}
