package io.larder.coordination;

import io.larder.group.membership.Registry;
import io.larder.warmup.ProgressStore;
import io.larder.warmup.WarmupQueue;
import java.util.List;

/** What the processes of one file system share about its cache groups and warm-ups. */
public interface Coordinator {
  /** The names of the cache groups. */
  List<String> groups();

  Registry registry(String group);

  WarmupQueue warmupQueue(String group);

  ProgressStore progressStore(String warmupId);
}
