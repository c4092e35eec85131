//! The calls that only Linux has, and what other systems do in their place.

pub use calls::{copy_acl, create_nameless, is_in_memory, link_nameless, memory_limit};

#[cfg(target_os = "linux")]
mod calls {
    use std::fs::{File, read_to_string};
    use std::io;
    use std::os::fd::AsRawFd;
    use std::path::{Path, PathBuf};

    use rustix::fs::{AtFlags, CWD, Mode, OFlags, XattrFlags};
    use rustix::io::Errno;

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
        rustix::fs::statfs(folder)
            .is_ok_and(|system| [TMPFS, RAMFS].contains(&(system.f_type as u32)))
    }

    /// Gives `file` the access control list of the file at `model`, or none if that has none. The
    /// list that `file` got from its folder could let in more users than `model` does.
    pub fn copy_acl(model: &Path, file: &File) -> io::Result<()> {
        const ACL: &str = "system.posix_acl_access";
        /// No extended attribute is longer.
        const MAX_BYTES: usize = 1 << 16;
        let mut acl = vec![0; MAX_BYTES];
        let copied = match rustix::fs::getxattr(model, ACL, &mut acl[..]) {
            Ok(len) => {
                return Ok(rustix::fs::fsetxattr(file, ACL, &acl[..len], XattrFlags::empty())?);
            }
            Err(Errno::NODATA) => rustix::fs::fremovexattr(file, ACL),
            Err(error) => Err(error),
        };
        match copied {
            Err(Errno::NODATA | Errno::NOTSUP) => Ok(()),
            other => Ok(other?),
        }
    }

    /// The least limit on memory of the process's control group and those above it.
    pub fn memory_limit() -> Option<usize> {
        limit_of_groups(&read_to_string("/proc/self/cgroup").ok()?, Path::new("/sys/fs/cgroup"))
    }

    /// The same, given the process's `groups`, one for each line, and the `root` of their folders.
    /// A container sees its own group at the root, whatever the line calls it.
    fn limit_of_groups(groups: &str, root: &Path) -> Option<usize> {
        let limits = groups.lines().filter_map(|line| {
            let (controllers, group) = line.split_once(':')?.1.split_once(":/")?;
            let (root, name) = match controllers {
                "" => (root.to_owned(), "memory.max"),
                "memory" => (root.join("memory"), "memory.limit_in_bytes"),
                _ => return None,
            };
            let read =
                |group| read_to_string(root.join(group).join(name)).ok()?.trim().parse().ok();
            Path::new(group).ancestors().filter_map(read).min()
        });
        limits.min()
    }

    #[cfg(test)]
    mod tests {
        use super::*;

        #[test]
        fn the_least_limit_of_a_group_and_those_above_it_holds() {
            let root = tempfile::tempdir().unwrap();
            for (path, limit) in [
                ("pod/memory.max", "4096\n"),
                ("pod/job/memory.max", "max\n"),
                ("memory/memory.limit_in_bytes", "8192\n"),
            ] {
                let path = root.path().join(path);
                std::fs::create_dir_all(path.parent().unwrap()).unwrap();
                std::fs::write(path, limit).unwrap();
            }
            let limit = |groups| limit_of_groups(groups, root.path());
            assert_eq!(limit("0::/pod/job\n"), Some(4096));
            assert_eq!(limit("5:cpu:/pod\n4:memory:/docker/1f3a\n0::/\n"), Some(8192));
            assert_eq!(limit("0::/free\n"), None);
        }
    }
}

#[cfg(not(target_os = "linux"))]
mod calls {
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

    pub fn copy_acl(_: &Path, _: &File) -> io::Result<()> {
        Ok(())
    }

    pub fn memory_limit() -> Option<usize> {
        None
    }
}
