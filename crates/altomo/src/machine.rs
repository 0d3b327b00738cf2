//! What this machine can hold.

/// Bytes that a job may still allocate: the least of free memory and of any limit set on the process.
pub(crate) fn available_memory() -> f64 {
    let mut system = sysinfo::System::new();
    system.refresh_memory();
    // A container's free memory leaves out the file cache, which is given back on demand.
    let container = system.cgroup_limits().map(|limits| limits.total_memory.saturating_sub(limits.rss));
    let limits = [Some(system.available_memory()), container, address_space_limit()];
    limits.into_iter().flatten().filter(|&bytes| bytes > 0).min().map_or(f64::INFINITY, |bytes| bytes as f64)
}

/// What `ulimit -v` leaves on Linux, once the program and its threads' arenas have had their share.
fn address_space_limit() -> Option<u64> {
    let limits = std::fs::read_to_string("/proc/self/limits").ok()?;
    let line = limits.lines().find_map(|line| line.strip_prefix("Max address space"))?;
    line.split_whitespace().next()?.parse().ok().map(|bytes: u64| bytes - (bytes / 2).min(300_000_000))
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
