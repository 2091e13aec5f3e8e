//! Why a call was refused.

use std::borrow::Cow;
use std::fmt;

/// The kind of a refusal. The numbers are the C interface's error codes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// A required argument is missing.
    Missing = 1,
    /// A size is negative or does not match another.
    Dimension = 2,
    /// A value is NaN, or infinite where it must be finite, or otherwise out of range.
    InvalidValue = 3,
    /// An index is out of range.
    InvalidIndex = 4,
    /// `P` is neither an upper triangle nor symmetric.
    NotSymmetric = 5,
    /// A lower bound lies above its upper bound.
    CrossedBounds = 6,
    /// An update's sparsity pattern differs from the setup's.
    PatternChanged = 7,
    /// No option has this name.
    UnknownOption = 8,
    /// The option does not take this value.
    InvalidOption = 9,
    /// A size is past the stated limit.
    TooLarge = 10,
    /// The memory or threads needed are not available.
    OutOfMemory = 11,
    /// A file could not be read or written.
    Io = 12,
    /// A file is malformed.
    Parse = 13,
    /// The solver is not in a state that allows this call.
    InvalidState = 14,
    /// A fault inside StageQP.
    Internal = 15,
    /// A callback's derivative differs from finite differences.
    WrongDerivative = 16,
    /// The device is not there, lacks double precision, cannot compile a kernel, or has failed.
    Device = 17,
}

/// A refused call. The call has changed nothing.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Error {
    kind: ErrorKind,
    message: Cow<'static, str>,
}

impl Error {
    #[cold]
    pub(crate) fn new(kind: ErrorKind, message: impl Into<Cow<'static, str>>) -> Self {
        Self { kind, message: message.into() }
    }

    /// It leaves out the details if there is no memory for them.
    #[cold]
    pub(crate) fn formatted(kind: ErrorKind, details: fmt::Arguments) -> Self {
        let mut message = Fallible(String::new());
        match fmt::write(&mut message, details) {
            Ok(()) => Self::new(kind, message.0),
            Err(_) => Self::new(kind, "the call was refused, and there is no memory left to say more"),
        }
    }

    /// As `clone`, which would abort without memory.
    pub(crate) fn repeated(&self) -> Self {
        Self::formatted(self.kind, format_args!("{self}"))
    }

    pub(crate) fn message(&self) -> &str {
        &self.message
    }

    /// What kind of refusal this is; `Display` names the argument, index and value.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }
}

/// A string that fails to grow where another would abort.
struct Fallible(String);

impl fmt::Write for Fallible {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        self.0.try_reserve(text.len()).map(|()| self.0.push_str(text)).map_err(|_| fmt::Error)
    }
}

impl fmt::Display for Error {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.message)
    }
}

impl std::error::Error for Error {}

pub(crate) type Result<T> = std::result::Result<T, Error>;

/// Returns an error of the given kind with a formatted message.
macro_rules! refuse {
    ($kind:ident, $($message:tt)*) => {
        return Err($crate::error::Error::formatted($crate::error::ErrorKind::$kind, format_args!($($message)*)))
    };
}
pub(crate) use refuse;
