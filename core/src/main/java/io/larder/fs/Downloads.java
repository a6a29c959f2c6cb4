package io.larder.fs;

import io.larder.base.Environment;
import io.larder.cache.BlockCache;
import io.larder.config.Options;
import io.larder.config.Settings;
import java.time.Duration;

/** What the readers of all files share: the cache, and the ways of fetching ahead of them. */
record Downloads(
    BlockCache cache,
    PathRules rules,
    DirectoryReadAhead directories,
    EagerLoader eager,
    long maxLeadBytes,
    Duration patience)
    implements AutoCloseable {
  static Downloads of(
      Environment env,
      Source source,
      BlockCache cache,
      PathRules rules,
      Options options,
      long maxLeadBytes) {
    return new Downloads(
        cache,
        rules,
        new DirectoryReadAhead(env, source, cache, rules, maxLeadBytes),
        new EagerLoader(env, source, cache, options.get(Settings.EAGER_SIZE)),
        maxLeadBytes,
        options.get(Settings.OUTAGE_TIMEOUT));
  }

  ReadAhead newReadAhead() {
    return new ReadAhead(maxLeadBytes);
  }

  @Override
  public void close() {
    directories.close();
    eager.close();
  }
}
