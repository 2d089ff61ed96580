//! `CLIENT CAPA redirect`.

use super::*;

fn capable_client(server: &Server) -> Client {
    let mut client = server.client();
    client.check("CLIENT CAPA unknown redirect => +OK");
    client
}

#[test]
fn a_replica_sends_a_capable_client_to_its_primary_as_valkey_does() {
    let primary = start("");
    let redirect = format!("-REDIRECT 127.0.0.1:{}", primary.port);
    for program in [Program::Redoubt, Program::Valkey91] {
        let replica = start_as(program, &format!("--replicaof 127.0.0.1 {}", primary.port));
        wait_for(&replica, "master_link_status", "up");
        replica
            .client()
            .check("CLIENT CAPA other => +OK \n GET k => nil \n SET k v => -READONLY...");
        capable_client(&replica).check(&format!(
            r##"GET k => {redirect}
               SET k v => {redirect}
               DBSIZE => {redirect}
               PING => +PONG
               EVAL "return 1" 1 k => :1
               EVAL_RO "return 1" 1 k => {redirect}
               EVAL "#!lua\nreturn 1" 1 k => {redirect}
               MULTI => +OK
               GET k => {redirect}
               EXEC => -EXECABORT...
               READONLY => +OK
               GET k => nil
               SET k v => {redirect}
               READWRITE => +OK
               GET k => {redirect}
               READONLY => +OK
               RESET => +RESET
               GET k => {redirect}"##
        ));
    }
}

#[test]
fn clients_that_a_change_of_role_overtakes_are_redirected_and_stay_connected() {
    let primary = start("");
    let redirect = format!("-REDIRECT 127.0.0.1:{}", primary.port);
    for program in [Program::Redoubt, Program::Valkey91] {
        let server = start_as(program, "");
        let [mut queuing, mut popping, mut reading] = [(); 3].map(|()| capable_client(&server));
        queuing.check("MULTI => +OK \n GET k => +QUEUED");
        popping.send("BLPOP list 0");
        reading.check("READONLY => +OK");
        reading.send(&format!("XREAD BLOCK 0 STREAMS {program:?} 0"));
        wait_for(&server, "blocked_clients", "2");

        follow(&server, primary.port);
        assert_eq!(popping.receive().to_string(), redirect);
        popping.check("PING => +PONG");
        queuing.check(&format!("EXEC => {redirect} \n EXEC => -ERR EXEC without MULTI"));
        wait_for(&server, "master_link_status", "up");
        primary.client().run(&format!("XADD {program:?} 1-1 field value"));
        assert!(reading.receive().to_string().contains("1-1"));
    }
}

#[test]
fn a_failover_holds_a_capable_client_until_the_new_primary_is_ready() {
    let old = start("");
    let new = replica_of(&old, "");
    let mut client = capable_client(&old);
    wait_until("the replica is online", || old.client().info("slave0").contains("online"));
    new.signal(Signal::SIGSTOP);
    old.client().check(&format!("FAILOVER TO 127.0.0.1 {} TIMEOUT 1 FORCE => +OK", new.port));
    wait_for(&old, "master_failover_state", "failover-in-progress");
    client.send("GET k");
    wait_for(&old, "blocked_clients", "1");
    new.signal(Signal::SIGCONT);
    assert_eq!(client.receive().to_string(), format!("-REDIRECT 127.0.0.1:{}", new.port));
    new.client().check("SET k v => +OK");
}
