//! `min-replicas-to-ack` in a cluster. `make torture` has the partitions.

use nix::sys::signal::Signal;

use super::*;

/// Primaries 0, 1 and 2, of which the first has the replicas 3 and 4.
fn with_two_replicas(replica: Program) -> Cluster {
    let settings = "--min-replicas-to-ack 1 --replica-ack-timeout 600000 --appendonly yes \
        --cluster-allow-replica-migration no --cluster-replica-validity-factor 0";
    let mut cluster = Cluster::start(3, 1, settings);
    let last =
        cluster.add(start_node(replica, if replica == Program::Redoubt { settings } else { "" }));
    cluster.replicate(last, 0);
    cluster.wait_until_follows(last, 0);
    wait_until("both count", || cluster[0].client().info("confirming_replicas") == "2");
    cluster
}

fn wait_until_both_may_stand(cluster: &Cluster) {
    wait_until("both are witnesses", || {
        (3..5).all(|node| !line_about(&cluster[node], &cluster.ids[node])[2].contains("nofailover"))
    });
}

#[test]
fn a_failover_waits_for_the_only_replica_that_has_a_confirmed_write() {
    let mut cluster = with_two_replicas(Program::Redoubt);
    wait_until_both_may_stand(&cluster);
    let key = cluster.key_on(0);
    let mut writer = cluster[0].client();
    cluster[3].signal(Signal::SIGSTOP);
    // More than the sockets hold, so the stopped replica never gets the write that follows.
    writer.run(&format!("SETRANGE {key}:filler 0 {}", "x".repeat(20 << 20)));
    writer.check(&format!("SET {key} confirmed => +OK"));
    cluster[0].kill();
    cluster[4].signal(Signal::SIGSTOP);
    cluster[3].signal(Signal::SIGCONT);
    for node in 1..4 {
        cluster[node].client().check("CONFIG SET cluster-node-timeout 1000 => +OK");
    }
    wait_until("it gives up", || cluster[3].log().contains("This replica is unable to fail over"));
    assert_eq!(cluster[3].client().info("role"), "slave");

    cluster[4].signal(Signal::SIGCONT);
    cluster[4].client().check("CONFIG SET cluster-node-timeout 1000 => +OK");
    cluster.wait_until_owns(4, slot(&key));
    cluster.wait_until_up();
    cluster[4].client().check(&format!("GET {key} => \"confirmed\" \n SET {key} next => +OK"));
}

#[test]
fn a_planned_failover_keeps_confirming() {
    let cluster = with_two_replicas(Program::Redoubt);
    wait_until_both_may_stand(&cluster);
    let key = cluster.key_on(0);
    cluster[0].client().check(&format!("SET {key} 1 => +OK"));
    cluster[4].client().check("CLUSTER FAILOVER => +OK");
    cluster.wait_until_follows(0, 4);
    wait_until("both count", || cluster[4].client().info("confirming_replicas") == "2");
    cluster[4].client().check(&format!("INCR {key} => :2"));
}

#[test]
fn a_redis_replica_confirms_and_a_server_outside_the_cluster_does_not() {
    let mut cluster = with_two_replicas(Program::Redis82);
    let key = cluster.key_on(0);
    cluster[3].kill();
    cluster[0].client().check(&format!("SET {key} 1 => +OK"));
    let _outsider = Server::start(&format!("--replicaof 127.0.0.1 {}", cluster[0].port));
    let mut client = cluster[0].client();
    wait_until("it follows", || client.run("WAIT 2 10").int() == 2);
    cluster[4].kill();
    wait_until("none counts", || client.info("confirming_replicas") == "0");
    client.check(&format!("SET {key} 2 => -NOREPLICAS..."));
}
