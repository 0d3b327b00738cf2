//! What this machine can hold.

/// Bytes kept back for what is too small to be reserved: stacks, the products' buffers, results.
const MARGIN: f64 = 150e6;

/// The memory that a job started with, from which to tell what it has left.
pub(crate) struct Memory {
    /// The resident size at which the machine, or the container, would be full.
    most_resident: f64,
    /// What `ulimit -v` allows.
    most_mapped: f64,
}

impl Memory {
    pub fn new() -> Self {
        let mut system = sysinfo::System::new();
        system.refresh_memory();
        // A container's free memory leaves out the file cache, which is given back on demand.
        let container = system.cgroup_limits().map(|limits| limits.total_memory.saturating_sub(limits.rss));
        let free = [Some(system.available_memory()), container]
            .into_iter()
            .flatten()
            .filter(|&bytes| bytes > 0)
            .min();
        let [_, resident] = in_use();
        Self {
            most_resident: free.map_or(f64::INFINITY, |bytes| resident + bytes as f64),
            most_mapped: own_figure("limits", "Max address space").unwrap_or(f64::INFINITY),
        }
    }

    /// Bytes that the job may still allocate.
    pub fn left(&self) -> f64 {
        let [mapped, resident] = in_use();
        let left = (self.most_resident - resident).min(self.most_mapped - mapped);
        (left - MARGIN).max(left / 2.0)
    }
}

/// This process's mapped and resident bytes, or zeros where the system does not tell.
fn in_use() -> [f64; 2] {
    ["VmSize:", "VmRSS:"].map(|label| 1024.0 * own_figure("status", label).unwrap_or(0.0))
}

/// The number after a label in one of Linux's files on this process.
fn own_figure(file: &str, label: &str) -> Option<f64> {
    let text = std::fs::read_to_string(format!("/proc/self/{file}")).ok()?;
    text.lines().find_map(|line| line.strip_prefix(label))?.split_whitespace().next()?.parse().ok()
}

/// Makes the allocator keep freed blocks of a few megabytes for reuse.
///
/// glibc hands such blocks back to the system, and each comes back page by page at more cost than
/// the work done on it. But it keeps blocks up to the size of the largest that it has seen freed.
pub(crate) fn keep_freed_blocks() {
    let mut block = Vec::<u8>::new();
    if block.try_reserve_exact(30 << 20).is_ok() {
        drop(std::hint::black_box(block));
    }
}
