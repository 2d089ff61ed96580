//! The server's binary: arguments in, exit code out.

fn main() -> std::io::Result<()> {
    let mut config =
        redoubt::config::Config { bind: vec!["127.0.0.1".into()], ..Default::default() };
    let args: Vec<_> = std::env::args().collect();
    if let Some([_, port]) = args.array_windows().find(|[name, _]| name == "--port") {
        config.port = port.parse().map_err(std::io::Error::other)?;
    }
    redoubt::server::run(config)
}
