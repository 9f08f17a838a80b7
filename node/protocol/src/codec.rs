//! The one reader that parses all bytes from outside, and the matching writers.

use crate::Rejection;

pub(crate) struct Reader<'a>(&'a [u8]);

impl<'a> Reader<'a> {
    pub(crate) fn new(bytes: &'a [u8]) -> Self {
        Self(bytes)
    }

    pub(crate) fn take(&mut self, length: usize) -> Result<&'a [u8], Rejection> {
        let (head, tail) = self
            .0
            .split_at_checked(length)
            .ok_or(Rejection::Malformed)?;
        self.0 = tail;
        Ok(head)
    }

    pub(crate) fn array<const N: usize>(&mut self) -> Result<[u8; N], Rejection> {
        self.take(N)?.try_into().map_err(|_| Rejection::Malformed)
    }

    pub(crate) fn byte(&mut self) -> Result<u8, Rejection> {
        self.array().map(u8::from_be_bytes)
    }

    pub(crate) fn number(&mut self) -> Result<u64, Rejection> {
        self.array().map(u64::from_be_bytes)
    }

    /// A count or a length, checked before anything is allocated for it.
    pub(crate) fn count(&mut self, limit: usize) -> Result<usize, Rejection> {
        usize::try_from(u32::from_be_bytes(self.array()?))
            .ok()
            .filter(|count| *count <= limit)
            .ok_or(Rejection::Malformed)
    }

    pub(crate) fn bytes(&mut self, limit: usize) -> Result<&'a [u8], Rejection> {
        let length = self.count(limit)?;
        self.take(length)
    }

    pub(crate) fn arrays<const N: usize>(
        &mut self,
        limit: usize,
    ) -> Result<Vec<[u8; N]>, Rejection> {
        (0..self.count(limit)?).map(|_| self.array()).collect()
    }

    pub(crate) fn rest(self) -> &'a [u8] {
        self.0
    }

    /// Trailing bytes are refused, so that each message has exactly one encoding.
    pub(crate) fn finish(self) -> Result<(), Rejection> {
        self.0.is_empty().then_some(()).ok_or(Rejection::Malformed)
    }
}

pub(crate) fn put_count(out: &mut Vec<u8>, count: usize) {
    // Every limit is far below this, so a count that saturates is refused by its reader.
    out.extend(u32::try_from(count).unwrap_or(u32::MAX).to_be_bytes());
}

pub(crate) fn put_bytes(out: &mut Vec<u8>, bytes: &[u8]) {
    put_count(out, bytes.len());
    out.extend_from_slice(bytes);
}

pub(crate) fn put_arrays<const N: usize>(out: &mut Vec<u8>, arrays: &[[u8; N]]) {
    put_count(out, arrays.len());
    out.extend_from_slice(arrays.as_flattened());
}
