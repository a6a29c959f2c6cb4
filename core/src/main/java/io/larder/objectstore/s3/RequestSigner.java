package io.larder.objectstore.s3;

import static java.nio.charset.StandardCharsets.UTF_8;

import io.larder.base.Hashing;
import java.security.MessageDigest;
import java.time.Instant;
import java.time.LocalDateTime;
import java.time.ZoneOffset;
import java.util.HexFormat;
import java.util.Map;
import java.util.SortedMap;
import org.jspecify.annotations.Nullable;
import software.amazon.awssdk.auth.credentials.AwsCredentials;
import software.amazon.awssdk.auth.credentials.AwsSessionCredentials;

/** Signs S3 requests with version 4 of AWS's signatures. */
final class RequestSigner {
  static final String UNSIGNED_PAYLOAD = "UNSIGNED-PAYLOAD";

  /** The SHA-256 of no bytes. */
  static final String EMPTY_PAYLOAD =
      "e3b0c44298fc1c149afbf4c8996fb92427ae41e4649b934ca495991b7852b855";

  private static final String ALGORITHM = "AWS4-HMAC-SHA256";
  private static final int HASH_BLOCK_BYTES = 64;

  /** The key that is derived from a secret key for one day. */
  private static final class SigningKey {
    final String secret;
    final String scope;
    final Hmac mac;

    SigningKey(String secret, String scope) {
      this.secret = secret;
      this.scope = scope;
      byte[] key = ("AWS4" + secret).getBytes(UTF_8);
      for (String part : scope.split("/", -1)) {
        key = new Hmac(key).of(part);
      }
      this.mac = new Hmac(key);
    }
  }

  /**
   * HMAC-SHA256. The JDK's own would set up all of its cryptography before a mount's first read.
   */
  private static final class Hmac {
    private final byte[] innerPad = new byte[HASH_BLOCK_BYTES];
    private final byte[] outerPad = new byte[HASH_BLOCK_BYTES];

    Hmac(byte[] key) {
      byte[] fitted = key.length > HASH_BLOCK_BYTES ? Hashing.sha256(key) : key;
      for (int i = 0; i < HASH_BLOCK_BYTES; i++) {
        int value = i < fitted.length ? fitted[i] : 0;
        innerPad[i] = (byte) (value ^ 0x36);
        outerPad[i] = (byte) (value ^ 0x5c);
      }
    }

    byte[] of(String text) {
      MessageDigest digest = Hashing.newSha256();
      digest.update(innerPad);
      byte[] inner = digest.digest(text.getBytes(UTF_8));
      digest.update(outerPad);
      return digest.digest(inner);
    }
  }

  private final String region;
  private volatile @Nullable SigningKey lastKey;

  RequestSigner(String region) {
    this.region = region;
  }

  /**
   * Adds the signature and the headers that belong to it. It covers all the given headers, whose
   * names must be in lower case, and whose values must have no spaces at their ends or in a row.
   *
   * @param target the path and any query in their encoded form, with the parameters in order
   */
  void sign(
      String method,
      String target,
      SortedMap<String, String> headers,
      String payloadHash,
      AwsCredentials keys,
      Instant now) {
    String time = format(now);
    headers.put("x-amz-date", time);
    headers.put("x-amz-content-sha256", payloadHash);
    if (keys instanceof AwsSessionCredentials session) {
      headers.put("x-amz-security-token", session.sessionToken().trim());
    }
    String names = String.join(";", headers.keySet());
    var canonical = new StringBuilder(512).append(method).append('\n');
    canonical
        .append(target.indexOf('?') < 0 ? target + '\n' : target.replace('?', '\n'))
        .append('\n');
    for (Map.Entry<String, String> header : headers.entrySet()) {
      canonical.append(header.getKey()).append(':').append(header.getValue()).append('\n');
    }
    canonical.append('\n').append(names).append('\n').append(payloadHash);

    HexFormat hex = HexFormat.of();
    String scope = time.substring(0, 8) + "/" + region + "/s3/aws4_request";
    String hash = hex.formatHex(Hashing.sha256(canonical.toString()));
    byte[] signature =
        keyFor(keys.secretAccessKey().trim(), scope)
            .mac
            .of(String.join("\n", ALGORITHM, time, scope, hash));
    headers.put(
        "authorization",
        ALGORITHM
            + (" Credential=" + keys.accessKeyId().trim() + "/" + scope)
            + (", SignedHeaders=" + names)
            + (", Signature=" + hex.formatHex(signature)));
  }

  private SigningKey keyFor(String secret, String scope) {
    SigningKey key = lastKey;
    if (key == null || !key.secret.equals(secret) || !key.scope.equals(scope)) {
      key = new SigningKey(secret, scope);
      lastKey = key;
    }
    return key;
  }

  /** Formats a time as in 20240131T090507Z. */
  private static String format(Instant now) {
    var utc = LocalDateTime.ofEpochSecond(now.getEpochSecond(), 0, ZoneOffset.UTC);
    int day = utc.getYear() * 10_000 + utc.getMonthValue() * 100 + utc.getDayOfMonth();
    int time = utc.getHour() * 10_000 + utc.getMinute() * 100 + utc.getSecond();
    return day + "T" + Integer.toString(1_000_000 + time).substring(1) + "Z";
  }

  /** Encodes the value of a query's parameter. */
  static String encodeValue(String value) {
    return encodeKey(value).replace("/", "%2F");
  }

  /** Encodes a key for a path. A signature requires exactly these characters to be escaped. */
  static String encodeKey(String key) {
    var encoded = new StringBuilder(key.length());
    for (byte next : key.getBytes(UTF_8)) {
      if ((next >= 'a' && next <= 'z')
          || (next >= 'A' && next <= 'Z')
          || (next >= '0' && next <= '9')
          || "/_-.~".indexOf(next) >= 0) {
        encoded.append((char) next);
      } else {
        encoded.append('%').append(HexFormat.of().withUpperCase().toHexDigits(next));
      }
    }
    return encoded.toString();
  }
}
