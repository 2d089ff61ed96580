use crate::support::Server;

#[test]
fn a_failing_command_does_not_stop_a_transaction() {
    Server::start("").client().check(
        r#"
        MULTI => +OK
        SET k text => +QUEUED
        INCR k => +QUEUED
        GET k => +QUEUED
        EXEC => [+OK -ERR value is not an integer or out of range "text"]
        "#,
    );
}

#[test]
fn a_refused_command_aborts_a_transaction() {
    Server::start("").client().check(
        "
        MULTI => +OK
        SET k v => +QUEUED
        GET => -ERR wrong number of arguments for 'get' command
        EXEC => -EXECABORT Transaction discarded because of previous errors.
        GET k => nil
        ",
    );
}

#[test]
fn a_watched_key_that_changes_fails_the_next_exec_only() {
    let server = Server::start("");
    let mut watcher = server.client();
    watcher.check("WATCH k => +OK");
    server.client().check("SET k theirs => +OK");
    for expected in ["*nil", "[+OK]"] {
        watcher.check(&format!("MULTI => +OK \n SET k ours => +QUEUED \n EXEC => {expected}"));
    }
}
