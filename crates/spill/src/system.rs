//! The calls that only Linux has, and what other systems do in their place.

pub use own::{create_nameless, is_in_memory, link_nameless};

#[cfg(target_os = "linux")]
mod own {
    use std::fs::File;
    use std::io;
    use std::os::fd::AsRawFd;
    use std::path::{Path, PathBuf};

    use rustix::fs::{AtFlags, CWD, Mode, OFlags};

    /// Linking by descriptor needs a privilege; linking through this path does not.
    fn proc_path(file: &File) -> PathBuf {
        format!("/proc/self/fd/{}", file.as_raw_fd()).into()
    }

    /// A file in `folder` that has no name until [`link_nameless`], if the system has such.
    pub fn create_nameless(folder: &Path) -> Option<File> {
        let flags = OFlags::TMPFILE | OFlags::RDWR | OFlags::CLOEXEC;
        let file = File::from(rustix::fs::open(folder, flags, Mode::from_raw_mode(0o666)).ok()?);
        proc_path(&file).exists().then_some(file)
    }

    pub fn link_nameless(file: &File, name: &Path) -> io::Result<()> {
        Ok(rustix::fs::linkat(CWD, proc_path(file), CWD, name, AtFlags::SYMLINK_FOLLOW)?)
    }

    /// Whether what is written in `folder` is known to take up memory.
    pub fn is_in_memory(folder: &Path) -> bool {
        const TMPFS: u32 = 0x0102_1994;
        const RAMFS: u32 = 0x8584_58f6;
        rustix::fs::statfs(folder).is_ok_and(|own| [TMPFS, RAMFS].contains(&(own.f_type as u32)))
    }
}

#[cfg(not(target_os = "linux"))]
mod own {
    use std::fs::File;
    use std::io;
    use std::path::Path;

    pub fn create_nameless(_: &Path) -> Option<File> {
        None
    }

    pub fn link_nameless(_: &File, _: &Path) -> io::Result<()> {
        Err(io::ErrorKind::Unsupported.into())
    }

    pub fn is_in_memory(_: &Path) -> bool {
        false
    }
}
