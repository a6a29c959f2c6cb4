package io.larder.coordination;

import io.larder.doctor.Finding;
import io.larder.group.membership.Registry;
import io.larder.warmup.ProgressStore;
import io.larder.warmup.WarmupQueue;
import java.net.InetSocketAddress;
import java.util.List;

/**
 * The server through which the processes of one file system coordinate their cache groups and
 * warm-ups. A volume uses the server that holds its metadata, and a bucket needs a {@link
 * StandaloneCoordinator}.
 *
 * <p>Calls fail fast during an outage, because their callers either repeat them periodically or
 * report the failure to a user.
 */
public interface Coordinator {
  /** Returns the sorted names of all cache groups that have ever had a member. */
  List<String> groups();

  /** Returns the registry of a group's members. The group need not exist yet. */
  Registry registry(String group);

  /** Returns the queue that decides which of a group's warm-ups runs. */
  WarmupQueue warmupQueue(String group);

  /** Returns the place where the warm-up with this id publishes its progress. */
  ProgressStore progressStore(String warmupId);

  /**
   * Returns the address of the server, or of the first if there are several. By default, a member
   * serves its group on the local address that has a route to it.
   */
  InetSocketAddress serverAddress();

  /** Checks the server for {@code larder doctor}. An unreachable server is one of the findings. */
  List<Finding> diagnose();
}
