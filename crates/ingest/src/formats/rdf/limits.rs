//! The limits that the syntaxes share.

/// The most brackets of Turtle, or elements of XML, inside each other.
pub const MAX_DEPTH: usize = 4096;
/// The most bytes in a base or a namespace. A parser copies those into each IRI.
pub const MAX_NAMESPACE_BYTES: usize = 2048;

/// Fails if `count` of something is past its `limit`.
pub fn check_limit(count: usize, limit: usize, what: &str) -> Result<(), String> {
    if count > limit {
        Err(format!("it has more {what} than the limit of {limit}"))
    } else {
        Ok(())
    }
}

pub fn check_namespace(iri: &str) -> Result<(), String> {
    check_limit(iri.len(), MAX_NAMESPACE_BYTES, "bytes in a base or a namespace")
}

/// Bounds how much a document may repeat. It writes a subject once for many statements, and each of
/// those is stored in full.
pub struct RepetitionLimit(usize);

impl RepetitionLimit {
    /// A statement may have this many bytes for nothing, which is more than nearly any has.
    const FREE_BYTES: usize = 1 << 10;
    /// Each byte of text allows this many more, and this many can be saved up.
    const RATE: usize = 32;
    const MAX_SAVED: usize = 64 << 20;

    pub fn full() -> Self {
        Self(Self::MAX_SAVED)
    }

    pub fn earn(&mut self, text_bytes: usize) {
        let most = self.0.max(Self::MAX_SAVED + text_bytes);
        self.0 = most.min(self.0 + Self::RATE * text_bytes);
    }

    pub fn spend(&mut self, statement_bytes: usize) -> Result<(), &'static str> {
        let left = self.0.checked_sub(statement_bytes.saturating_sub(Self::FREE_BYTES));
        self.0 = left.ok_or("long terms are repeated past the limit of 32 times the text; N-Triples has no such limit")?;
        Ok(())
    }
}
