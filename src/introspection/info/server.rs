//! `INFO server`.

use nix::sys::utsname::uname;

use super::Info;
use crate::config::VERSION;
use crate::daemon::supervision;
use crate::introspection::Context;
use crate::net::describe_listeners;
use crate::sys::clock;

pub fn section(ctx: &Context, info: &mut Info) {
    let config = &ctx.config;
    let identity = &ctx.identity;
    let uptime = (clock::steady_ms() - identity.started_ms) / 1000;
    info.field("redis_version", format_args!("{}", config.reported_redis_version));
    info.field("redoubt_version", VERSION);
    info.field("redis_git_sha1", "00000000");
    info.zeros("redis_git_dirty redis_build_id");
    info.field("redis_mode", config.mode_name());
    if let Ok(system) = uname() {
        let words = [system.sysname(), system.release(), system.machine()];
        info.field("os", words.map(|word| word.to_string_lossy()).join(" "));
    }
    info.field("arch_bits", usize::BITS);
    info.field("monotonic_clock", "POSIX clock_gettime");
    info.field("multiplexing_api", if cfg!(target_os = "linux") { "epoll" } else { "kqueue" });
    info.field("process_id", std::process::id());
    info.field(
        "process_supervised",
        supervision::supervisor(config).map_or("no", |manager| manager.name()),
    );
    info.field("run_id", &identity.run_id);
    info.field("tcp_port", if config.port == 0 { config.tls_port } else { config.port });
    info.field("server_time_usec", clock::unix_us());
    info.field("uptime_in_seconds", uptime);
    info.field("uptime_in_days", uptime / (24 * 3600));
    info.field("hz", config.hz);
    info.field("configured_hz", config.hz);
    info.field("lru_clock", clock::without_steps(ctx.keyspace.now_ms) / 1000 % (1 << 24));
    info.field("executable", identity.executable.display());
    info.field("config_file", config.source.file.clone().unwrap_or_default().display());
    info.field("io_threads_active", u8::from(ctx.clients.threads.count() > 0));
    if let Some(left_ms) = ctx.replication.shutdown_wait_ms(ctx.clock.steady_ms()) {
        info.field("shutdown_in_milliseconds", left_ms);
    }
    describe_listeners(config, info);
}
