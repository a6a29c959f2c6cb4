package io.larder.objectstore.s3;

import static java.util.Objects.requireNonNullElse;

import com.github.benmanes.caffeine.cache.Cache;
import com.github.benmanes.caffeine.cache.Caffeine;
import io.larder.base.LarderException;
import io.larder.base.concurrent.Environment;
import io.larder.objectstore.PlainBucket;
import java.time.Duration;
import java.time.Instant;
import java.util.Objects;
import java.util.Optional;
import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.function.Function;
import org.jspecify.annotations.Nullable;
import software.amazon.awssdk.services.s3.model.HeadObjectResponse;

/**
 * Tells the versions of objects apart.
 *
 * <p>Some servers give different contents the same ETag, and no answer shows whether a server is
 * one of them. So only AWS's ETags name a version alone. Elsewhere a {@link VersionName} also has
 * the object's time and length. The time is that of the listing, because the header {@code
 * Last-Modified} may be rounded differently or be wrong. If that header has another time, the
 * listing decides whether the object was replaced.
 *
 * <p>The price is one listing after each write, whose response has no time, and that the same
 * content is a new version when it is uploaded again.
 */
final class S3Versions {
  private static final int MAX_REMEMBERED = 10_000;

  /** After so many HEADs have agreed with the listing, the others are taken to agree as well. */
  private static final int COMPARED_HEADS = 8;

  private static final int CLOCK_SAMPLES = 8;
  private static final Duration SAMPLE_PAUSE = Duration.ofMillis(300);

  /** If so many objects always have the current time, all objects are taken to have it. */
  private static final int MAX_UNTIMED_KEYS = 3;

  private record Target(String key, VersionName name) {}

  private final Environment env;
  private final S3Requests requests;
  private final S3Listings listings;
  private final boolean isAws;

  /** The name of what this process last wrote under a key. */
  private final Cache<String, VersionName> writes = newCache();

  /** The time in a version's headers, where that differs from the time in its name. */
  private final Cache<Target, Long> headerTimes = newCache();

  private final Set<String> untimedKeys = ConcurrentHashMap.newKeySet();
  private final AtomicInteger comparedHeads = new AtomicInteger();
  private volatile boolean headersDiffer;
  private volatile PlainBucket.BareEtags bareEtags = new PlainBucket.BareEtags(0, false);

  S3Versions(Environment env, S3Requests requests, S3Listings listings) {
    this.env = env;
    this.requests = requests;
    this.listings = listings;
    this.isAws = requests.location().endpoint().isEmpty();
  }

  private static <K, V> Cache<K, V> newCache() {
    return Caffeine.newBuilder().executor(Runnable::run).maximumSize(MAX_REMEMBERED).build();
  }

  void keep(PlainBucket.BareEtags older) {
    bareEtags = older;
  }

  /**
   * Takes an object with its ETag as the server gave it, and returns it with its version's name.
   */
  PlainBucket.Version named(PlainBucket.Version object) {
    VersionName name = nameOf(object);
    VersionName own = writes.getIfPresent(object.key());
    return new PlainBucket.Version(
        object.key(),
        (own != null && own.withoutWrite().equals(name) ? own : name).toString(),
        object.lengthBytes(),
        object.modified());
  }

  private VersionName nameOf(PlainBucket.Version object) {
    VersionName bare = VersionName.bare(object.etag());
    long seconds = Math.max(0, object.modified().getEpochSecond());
    long limit = bareEtags.untilSeconds();
    boolean isOld = limit > 0 && seconds <= limit && bare.condition() != null;
    return isOld || needsNoTime(object.key()) ? bare : bare.withTime(seconds, object.lengthBytes());
  }

  /** A directory's marker has no content to tell apart. */
  private boolean needsNoTime(String key) {
    return isAws || key.endsWith("/");
  }

  /** Returns the version that a HEAD has found, under the name that a listing gives it. */
  PlainBucket.Version named(String key, HeadObjectResponse head) {
    var object =
        new PlainBucket.Version(
            key,
            requireNonNullElse(head.eTag(), ""),
            requireNonNullElse(head.contentLength(), 0L),
            requireNonNullElse(head.lastModified(), Instant.EPOCH));
    VersionName name = nameOf(object);
    if (needsNoTime(key) || (!headersDiffer && comparedHeads.get() >= COMPARED_HEADS)) {
      return named(object);
    }
    PlainBucket.Version listed =
        listings.find(key).filter(found -> !name.contradicts(found.etag())).orElse(object);
    if (nameOf(listed).equals(name)) {
      comparedHeads.incrementAndGet();
    } else {
      headersDiffer = true;
    }
    return named(listed);
  }

  /**
   * Returns the name of the content that this process has just written. If that could be taken for
   * the key's previous content, as after two writes in one second, it gets a name of its own.
   */
  String written(String key, @Nullable String etag) {
    return afterWrite(key, etag, /* hasNewContent= */ true);
  }

  /** As {@link #written}, for an object whose content has stayed the same. */
  String rewritten(String key, @Nullable String etag) {
    return afterWrite(key, etag, /* hasNewContent= */ false);
  }

  private String afterWrite(String key, @Nullable String etag, boolean hasNewContent) {
    VersionName bare = VersionName.bare(requireNonNullElse(etag, ""));
    if (needsNoTime(key)) {
      return bare.toString();
    }
    Optional<PlainBucket.Version> listed;
    try {
      listed = listings.find(key).filter(found -> !bare.contradicts(found.etag()));
    } catch (LarderException _) {
      // The write has succeeded. Without its time, it only has to be downloaded again.
      listed = Optional.empty();
    }
    if (listed.isEmpty()) {
      return bare.withNewWrite().toString();
    } else if (!hasNewContent) {
      return named(listed.get()).etag();
    }
    VersionName name = nameOf(listed.get());
    VersionName last = writes.getIfPresent(key);
    boolean isAmbiguous =
        name.seconds() == 0
            || (last != null && last.tag().equals(name.tag()) && last.seconds() == name.seconds());
    VersionName own = isAmbiguous ? name.withNewWrite() : name;
    writes.put(key, own);
    return own.toString();
  }

  /**
   * Returns whether a server that has accepted this name's condition has surely used the version.
   */
  boolean isCheckedByServer(VersionName name) {
    return name.isBare() && name.condition() != null && (isAws || !bareEtags.isChecked());
  }

  /**
   * Throws {@link Reason#OBJECT_MISSING} unless the response with these headers was for this
   * version. It may make requests, so the response must be closed.
   *
   * @param lengthBytes the length of the whole object, or -1 if the response does not say it
   */
  void require(
      String key, VersionName name, Function<String, @Nullable String> headers, long lengthBytes) {
    VersionName own = writes.getIfPresent(key);
    if (name.contradicts(headers.apply("etag"))
        || (own != null && !own.equals(name) && own.withoutWrite().equals(name.withoutWrite()))) {
      throw requests.failures().replaced(key);
    }
    long seconds = ServerTimes.parse(headers.apply("last-modified")).getEpochSecond();
    var target = new Target(key, name);
    if ((lengthBytes < 0 || name.lengthBytes() < 0 || lengthBytes == name.lengthBytes())
        && !hasOtherTime(target, seconds)) {
      return;
    } else if (!isListed(key, name)) {
      throw requests.failures().replaced(key);
    }
    headersDiffer = true;
    headerTimes.put(target, seconds);
  }

  private boolean hasOtherTime(Target target, long seconds) {
    VersionName name = target.name();
    boolean differs =
        name.isBare()
            ? bareEtags.isChecked() && seconds > bareEtags.untilSeconds()
            : name.seconds() != 0 && seconds != name.seconds();
    return differs
        && seconds != 0
        && !needsNoTime(target.key())
        && !Objects.equals(headerTimes.getIfPresent(target), seconds)
        && !untimedKeys.contains(target.key())
        && untimedKeys.size() < MAX_UNTIMED_KEYS;
  }

  /** Asks the bucket's listing whether the key still has this version. */
  boolean isListed(String key, VersionName name) {
    return listings
        .find(key)
        .filter(
            object ->
                nameOf(object).equals(name.withoutWrite())
                    || (!name.contradicts(object.etag())
                        && (name.lengthBytes() < 0 || name.lengthBytes() == object.lengthBytes())
                        && alwaysHasCurrentTime(key)))
        .isPresent();
  }

  /**
   * Returns whether the server has no time for the object, and lists it with that of the request.
   * An object that was just replaced has that time too, but only until the next second begins. One
   * sample may differ, as a second can begin while the server responds.
   */
  private boolean alwaysHasCurrentTime(String key) {
    int misses = 0;
    for (int sample = 0; sample < CLOCK_SAMPLES; sample++) {
      if (listings.hasCurrentTime(key)) {
        env.sleep(SAMPLE_PAUSE);
      } else if (++misses == 2) {
        return false;
      }
    }
    untimedKeys.add(key);
    return true;
  }
}
