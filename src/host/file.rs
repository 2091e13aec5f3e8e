//! Writes a file so that a failure leaves the earlier one whole.
//!
//! The text goes to a draft beside the file, which then takes its place. Where that would cut a link or change the
//! owner, the draft only proves that there is room, and the file itself is written afterwards.

use std::fs::{self, File, Metadata, OpenOptions};
use std::io::{self, BufWriter, ErrorKind, Write};
use std::path::{Path, PathBuf};

type Contents<'a> = &'a dyn Fn(&mut dyn Write) -> io::Result<()>;

/// `contents` may be asked twice.
pub fn write(path: &Path, contents: Contents) -> io::Result<()> {
    let earlier = match OpenOptions::new().write(true).open(path) {
        Ok(earlier) => earlier,
        Err(cause) if cause.kind() != ErrorKind::NotFound => return Err(cause),
        Err(_) if path.is_symlink() => return fill(&File::create(path)?, contents),
        Err(_) => return Draft::beside(path)?.filled(contents)?.replace(path),
    };
    let Some(details) = earlier.metadata().ok().filter(Metadata::is_file) else { return fill(&earlier, contents) };
    // A file that may be written need not have a folder that may.
    let has_no_folder = [ErrorKind::PermissionDenied, ErrorKind::ReadOnlyFilesystem, ErrorKind::NotFound];
    match fs::canonicalize(path).and_then(|target| Draft::beside(&target)) {
        Ok(draft) => {
            let may_replace = draft.take_over(&details) && !path.is_symlink();
            let draft = draft.filled(contents)?;
            if may_replace && draft.replace(path).is_ok() {
                return Ok(());
            }
        }
        Err(cause) if has_no_folder.contains(&cause.kind()) => {}
        Err(cause) => return Err(cause),
    }
    earlier.set_len(0)?;
    fill(&earlier, contents)
}

fn fill(file: &File, contents: Contents) -> io::Result<()> {
    let mut out = BufWriter::new(file);
    contents(&mut out)?;
    out.flush()
}

/// It is removed unless it has replaced the file.
struct Draft {
    file: File,
    path: Option<PathBuf>,
}

impl Draft {
    fn beside(target: &Path) -> io::Result<Self> {
        let mut attempt = 0u64;
        loop {
            let path = target.with_file_name(format!(".stageqp-{}-{attempt}", std::process::id()));
            match File::create_new(&path) {
                Err(cause) if cause.kind() == ErrorKind::AlreadyExists => attempt += 1,
                created => return created.map(|file| Self { file, path: Some(path) }),
            }
        }
    }

    /// Takes the earlier file's permissions and owner, and says whether it can then stand for that under all its names.
    fn take_over(&self, earlier: &Metadata) -> bool {
        let has_permissions = self.file.set_permissions(earlier.permissions()).is_ok();
        #[cfg(unix)]
        {
            use std::os::unix::fs::{MetadataExt, fchown};
            if earlier.nlink() > 1 || fchown(&self.file, Some(earlier.uid()), Some(earlier.gid())).is_err() {
                return false;
            }
        }
        has_permissions
    }

    fn filled(self, contents: Contents) -> io::Result<Self> {
        fill(&self.file, contents)?;
        // Some file systems tell of a full disk only now, and some have no such call.
        match self.file.sync_data() {
            Err(cause) if ![ErrorKind::InvalidInput, ErrorKind::Unsupported].contains(&cause.kind()) => Err(cause),
            _ => Ok(self),
        }
    }

    fn replace(mut self, target: &Path) -> io::Result<()> {
        self.path.iter().try_for_each(|path| fs::rename(path, target))?;
        self.path = None;
        Ok(())
    }
}

impl Drop for Draft {
    fn drop(&mut self) {
        let _ = self.path.as_ref().map(fs::remove_file);
    }
}
