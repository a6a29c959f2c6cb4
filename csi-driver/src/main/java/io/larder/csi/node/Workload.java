package io.larder.csi.node;

/** A pod that uses a mount, and is told what becomes of it. */
record Workload(String namespace, String name, String uid) {}
