package io.larder.csi.node;

/** A pod that uses a mount, and gets the events about it. */
record Workload(String namespace, String name, String uid) {}
