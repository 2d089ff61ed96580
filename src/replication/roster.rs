//! `min-replicas-to-ack` in cluster mode: between the replication links and the cluster's
//! [roster](crate::cluster::roster), which decides whose acknowledgements count.
//!
//! A primary tells the roster who is online, and puts its announcements in the stream. A replica
//! hands those to its own state machine, and acknowledges nothing more once that has voted.

use super::replicas::Replica;
use super::software::Software;
use super::{Context, Replication};
use crate::cluster::{Cluster, Facts, NodeId};

impl Replica {
    /// A Redoubt names itself. A guess from its address could take a newcomer for a member.
    fn identify(&self, cluster: &Cluster) -> Option<NodeId> {
        match self.about.flavour.software {
            Software::Redoubt => self.about.node,
            _ => cluster.replica_at(&self.ip, self.about.port),
        }
    }
}

impl Replication {
    /// What each replica that is a node has acknowledged.
    pub(super) fn acknowledged_by_nodes(&self) -> Vec<(NodeId, u64)> {
        self.replicas.iter().filter_map(|replica| replica.node.zip(replica.confirmed())).collect()
    }
}

impl Context<'_> {
    /// Brings the roster and the replicas up to date with each other. The effects must have been
    /// drained, and no request may be running.
    #[inline]
    pub fn keep_roster(&mut self) {
        let Some(cluster) = self.cluster.as_deref_mut() else { return };
        let replication = &mut *self.replication;
        if replication.confirmations.is_on() {
            for replica in replication.replicas.iter_mut().filter(|one| one.is_online()) {
                if replica.node.is_none() {
                    replica.node = replica.identify(cluster);
                    replica.node.inspect(|&node| cluster.replica_online(node));
                }
                replica.counts = replica.node.is_some_and(|node| cluster.counts(&node));
            }
            replication.confirmations.needed = cluster.acks_needed().max(1);
        }
        if replication.reads_effects() && !self.clients.pauses.any() {
            let effects = &mut self.keyspace.effects;
            cluster.announce(|text| {
                effects.emit_for_replicas(&["REPLCONF", "GETACK", text]);
                effects.end_unit();
                replication.stream_end(effects)
            });
        }
    }

    /// A replica's connection has ended. It may have made another already.
    pub(super) fn leave_roster(&mut self, gone: &Replica) {
        if let Some((cluster, node)) = self.cluster.as_deref_mut().zip(gone.node)
            && !self.replication.replicas.iter().any(|other| other.node == gone.node)
        {
            cluster.replica_offline(node);
        }
    }

    /// Gives the state machine an input, in cluster mode.
    pub(super) fn tell_cluster(&mut self, input: impl FnOnce(&mut Cluster, Facts)) {
        if let Some(cluster) = self.cluster.as_deref_mut() {
            input(
                cluster,
                self.replication.facts(self.config, self.clients, self.persistence, self.clock),
            );
        }
    }

    /// Before a primary's snapshot replaces the data.
    pub fn note_full_resync(&mut self) {
        self.tell_cluster(Cluster::full_resync_started);
    }
}
