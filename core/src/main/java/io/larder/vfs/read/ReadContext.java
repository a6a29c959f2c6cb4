package io.larder.vfs.read;

import io.larder.base.concurrent.Environment;
import io.larder.cache.BlockCache;
import io.larder.config.Options;
import io.larder.config.Settings;
import io.larder.vfs.inode.PathRules;
import io.larder.vfs.spi.MetadataReader;
import java.time.Duration;

/** What the readers of all files share: the cache, and the ways of fetching ahead of them. */
public record ReadContext(
    BlockCache cache,
    PathRules rules,
    DirectoryReadAhead directories,
    EagerLoader eager,
    long maxLeadBytes,
    Duration patience)
    implements AutoCloseable {
  public static ReadContext of(
      Environment env,
      MetadataReader source,
      BlockCache cache,
      PathRules rules,
      Options options,
      long maxLeadBytes) {
    return new ReadContext(
        cache,
        rules,
        new DirectoryReadAhead(env, source, cache, rules, maxLeadBytes),
        new EagerLoader(env, source, cache, options.get(Settings.EAGER_SIZE)),
        maxLeadBytes,
        options.get(Settings.OUTAGE_TIMEOUT));
  }

  public ReadAhead newReadAhead() {
    return new ReadAhead(maxLeadBytes);
  }

  @Override
  public void close() {
    directories.close();
    eager.close();
  }
}
