package io.larder.csi.node;

/**
 * A pod that uses a mount, and gets the events about it. It is stored in {@code workloads.json}, so
 * its components cannot be renamed.
 */
record Workload(String namespace, String name, String uid) {}
