package io.larder.csi.cgroup;

import java.util.List;

/** The pods that read from a cache group through one of the node's mounts, by their UIDs. */
public record GroupReaders(String namespace, String group, List<String> pods) {}
