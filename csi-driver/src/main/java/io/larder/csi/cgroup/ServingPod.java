package io.larder.csi.cgroup;

import java.util.List;
import java.util.OptionalLong;

/**
 * One of Larder's pods on this node, which works for other pods.
 *
 * @param requestMillis the CPU that its spec requests, or empty if its cgroup still shows that
 * @param served the UIDs of the pods that it works for
 */
public record ServingPod(String uid, OptionalLong requestMillis, List<String> served) {}
