//! What this machine can hold.

/// Bytes kept back for what is too small to be reserved: stacks, the products' buffers, results.
const MARGIN: f64 = 150e6;

/// The memory that a job started with, from which to tell what it has left.
pub(crate) struct Memory {
    /// The resident size at which the machine, or the container, would be full.
    max_resident: f64,
    /// What `ulimit -v` allows.
    max_mapped: f64,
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
            max_resident: free.map_or(f64::INFINITY, |bytes| resident + bytes as f64),
            max_mapped: address_space(),
        }
    }

    /// Bytes that the job may still allocate.
    pub fn left(&self) -> f64 {
        let [mapped, resident] = in_use();
        let left = (self.max_resident - resident).min(self.max_mapped - mapped);
        (left - MARGIN).max(left / 2.0)
    }
}

/// This process's mapped and resident bytes, or zeros where the system does not tell.
fn in_use() -> [f64; 2] {
    memory_stats::memory_stats().map_or([0.0; 2], |own| [own.virtual_mem as f64, own.physical_mem as f64])
}

/// The bytes of address space that `ulimit -v` allows.
fn address_space() -> f64 {
    #[cfg(unix)]
    if let Ok(bytes) = rlimit::Resource::AS.get_soft() {
        return bytes as f64;
    }
    f64::INFINITY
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
