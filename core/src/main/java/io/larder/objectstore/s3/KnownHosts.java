package io.larder.objectstore.s3;

import java.util.List;
import java.util.Locale;
import java.util.Map;
import java.util.Optional;
import java.util.regex.Pattern;
import java.util.stream.Stream;

/** What the host of a public S3 service says about its region, and about how it names buckets. */
final class KnownHosts {
  static final String AWS_REGION = "[a-z]{2,4}-[a-z-]+-\\d+";

  private static final String ORACLE =
      "compat\\.objectstorage\\.([^.]+)\\.(?:oraclecloud|oci\\.customer-oci)\\.com";

  /** These take a bucket only as a part of the host. The first group, if any, is the region. */
  private static final List<String> WITH_VIRTUAL_HOSTS =
      List.of(
          "s3(?:-fips|-accelerate)?(?:\\.dualstack)?(?:\\.("
              + AWS_REGION
              + "))?\\.amazonaws\\.com(?:\\.cn)?",
          "vh" + ORACLE,
          "(?:s3\\.)?oss-([\\w-]+?)(?:-internal)?\\.aliyuncs\\.com",
          "cos(?:-internal)?\\.([\\w-]+)\\.(?:myqcloud\\.com|tencentcos\\.cn)",
          "obs\\.([\\w-]+)\\.myhuaweicloud\\.com",
          "s3\\.(\\w+)\\.bcebos\\.com",
          "tos-s3-([\\w-]+)\\.i?volces\\.com",
          "ks3-([\\w-]+?)(?:-internal)?\\.ksyun(?:cs)?\\.com",
          "oos-([\\w-]+)\\.xstore\\.ctyun\\.cn",
          "cw(?:object|lota)\\.com");

  private static final List<String> WITH_PATHS =
      List.of(
          ".*\\.(" + AWS_REGION + ")\\.(?:vpce\\.)?amazonaws\\.(?:com|com\\.cn|eu)",
          "(?:.*\\.)?" + ORACLE,
          "s3\\.([\\w-]+)\\.(?:[a-z]+\\.)?cloud\\.ovh\\..*",
          "s3[.-]([\\w-]+)\\.(?:wasabisys\\.com|scw\\.cloud|backblazeb2\\.com|qiniucs\\.com|qingstor\\.com|ufileos\\.com)",
          "([\\w-]+)-s3\\.qiniu(?:cs)?\\.com",
          "(\\w+)\\.digitaloceanspaces\\.com",
          "oos-([\\w-]+)\\.ctyunapi\\.cn");

  /** Kingsoft signs with the name of a place in capitals. These cannot be derived from the host. */
  private static final Map<String, String> KINGSOFT_REGIONS =
      Map.of("cn-hk-1", "HONGKONG", "rus", "RUSSIA", "sgp", "SINGAPORE");

  private KnownHosts() {}

  static boolean needsVirtualHosts(String host) {
    return mayBeKnown(host) && WITH_VIRTUAL_HOSTS.stream().anyMatch(host::matches);
  }

  /** Cloudflare R2 and MEGA S4 refuse an upload whose parts differ in size, but for the last. */
  static boolean needsEqualParts(String host) {
    return Stream.of(".r2.cloudflarestorage.com", ".s4.mega.io", ".megas4.com")
        .anyMatch(host.toLowerCase(Locale.ROOT)::endsWith);
  }

  /** Saves a mount of a private server the time that compiling the patterns takes. */
  private static boolean mayBeKnown(String host) {
    return Stream.of(".com", ".cn", ".eu", ".cloud").anyMatch(host::contains);
  }

  static Optional<String> regionOf(String host) {
    if (host.endsWith(".r2.cloudflarestorage.com")) {
      return Optional.of("auto");
    } else if (!mayBeKnown(host)) {
      return Optional.empty();
    }
    return Stream.concat(WITH_VIRTUAL_HOSTS.stream(), WITH_PATHS.stream())
        .map(pattern -> Pattern.compile(pattern).matcher(host))
        .filter(match -> match.matches() && match.groupCount() > 0 && match.group(1) != null)
        .map(match -> match.group(1))
        .findFirst()
        .map(
            region ->
                host.startsWith("ks3-")
                    ? KINGSOFT_REGIONS.getOrDefault(
                        region, region.replace("cn-", "").toUpperCase(Locale.ROOT))
                    : region);
  }
}
