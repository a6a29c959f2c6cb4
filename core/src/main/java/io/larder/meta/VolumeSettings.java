package io.larder.meta;

import static java.nio.charset.StandardCharsets.UTF_8;

import com.google.gson.JsonObject;
import io.larder.base.Hashing;
import io.larder.base.Json;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.Sensitive;
import java.nio.ByteBuffer;
import java.security.GeneralSecurityException;
import java.security.MessageDigest;
import java.util.Arrays;
import java.util.Base64;
import java.util.List;
import java.util.Locale;
import java.util.UUID;
import javax.crypto.Cipher;
import javax.crypto.spec.GCMParameterSpec;
import javax.crypto.spec.SecretKeySpec;

/** The {@code setting} key: what a volume is called, where its objects are, and what it needs. */
public final class VolumeSettings {
  /** The JuiceFS release whose format Larder follows, for a volume's range of allowed clients. */
  private static final String FORMAT_RELEASE = "1.4.2";

  private static final int NONCE_BYTES = 12;
  private static final int TAG_BITS = 128;

  private final JsonObject json;

  private VolumeSettings(JsonObject json) {
    this.json = json;
  }

  /** What {@code larder format} lets a user choose. */
  public record Choices(
      String name,
      String storage,
      String bucket,
      Sensitive accessKey,
      Sensitive secretKey,
      int blockBytes,
      String compression,
      boolean hashPrefix,
      int trashDays,
      long capacityBytes,
      long inodes) {}

  /** The settings of a new volume, with a new identity. */
  public static VolumeSettings create(Choices choices) {
    if (!choices.name().matches("[a-z0-9][a-z0-9-]{1,61}[a-z0-9]")) {
      throw LarderException.invalid(
          "'"
              + choices.name()
              + "' is not a volume name: use 3 to 63 of a-z, 0-9 and -, with no - at either end");
    }
    var json = new JsonObject();
    var settings = new VolumeSettings(json);
    json.addProperty("Name", choices.name());
    json.addProperty("UUID", UUID.randomUUID().toString());
    json.addProperty("Storage", choices.storage());
    json.addProperty("Bucket", choices.bucket());
    json.addProperty("AccessKey", choices.accessKey().reveal());
    if (!choices.secretKey().isEmpty()) {
      json.addProperty("SecretKey", settings.obfuscate(choices.secretKey()));
      json.addProperty("KeyEncrypted", true);
    }
    json.addProperty("BlockSize", choices.blockBytes() >> 10);
    json.addProperty("Compression", choices.compression());
    json.addProperty("HashPrefix", choices.hashPrefix());
    json.addProperty("Capacity", choices.capacityBytes());
    json.addProperty("Inodes", choices.inodes());
    json.addProperty("EncryptAlgo", "aes256gcm-rsa");
    json.addProperty("TrashDays", choices.trashDays());
    json.addProperty("MetaVersion", 1);
    json.addProperty("MinClientVersion", "1.1.0-A");
    json.addProperty("DirStats", true);
    json.addProperty("EnableACL", false);
    return settings;
  }

  /** Reads stored settings, and refuses by name a volume that needs a feature we lack. */
  static VolumeSettings parse(String text) {
    var settings =
        new VolumeSettings(Json.read(text, JsonObject.class, "the key 'setting' in Redis"));
    try {
      // Both become parts of paths.
      if (!settings.uuid().matches("[0-9A-Za-z-]{1,64}")
          || !settings.name().matches("\\w[\\w.-]*")) {
        throw corrupt("name or UUID");
      }
      long blockKib = settings.number("BlockSize");
      if (blockKib < 64 || blockKib > 16_384 || Long.bitCount(blockKib) != 1) {
        throw corrupt("block size");
      }
      settings.checkFeatures();
    } catch (IllegalStateException | UnsupportedOperationException | NumberFormatException e) {
      throw corrupt("type in a field");
    }
    return settings;
  }

  private static LarderException corrupt(String what) {
    return new LarderException(Reason.CORRUPT, "the key 'setting' in Redis has an invalid " + what);
  }

  private void checkFeatures() {
    String min = text("MinClientVersion");
    String max = text("MaxClientVersion");
    refuseIf(number("MetaVersion") > 1, "metadata version " + number("MetaVersion"));
    refuseIf(!text("EncryptKey").isEmpty(), "encryption");
    refuseIf(number("Shards") > 1, "shards");
    refuseIf(
        !List.of("none", "lz4", "zstd").contains(compression()),
        "compression '" + compression() + "'");
    refuseIf(!min.isEmpty() && compareToOurs(min) > 0, "a client of JuiceFS " + min + " or later");
    refuseIf(
        !max.isEmpty() && compareToOurs(max) < 0, "a client of JuiceFS " + max + " or earlier");
  }

  private void refuseIf(boolean lacking, String feature) {
    if (lacking) {
      throw LarderException.unsupported(
          "the volume '" + name() + "' needs " + feature + ", which Larder does not support");
    }
  }

  /** A pre-release, such as 1.2.0-A, comes before its release. */
  private static int compareToOurs(String version) {
    String[] parts = version.replaceFirst("\\+.*", "").split("-", 2);
    int order = Arrays.compare(numbersOf(parts[0]), numbersOf(FORMAT_RELEASE));
    return order == 0 && parts.length == 2 ? -1 : order;
  }

  private static int[] numbersOf(String version) {
    return Arrays.copyOf(
        Arrays.stream(version.split("\\.", -1)).mapToInt(Integer::parseInt).toArray(), 3);
  }

  public String name() {
    return text("Name");
  }

  public String uuid() {
    return text("UUID");
  }

  public String storage() {
    return text("Storage");
  }

  public String bucket() {
    return text("Bucket");
  }

  public Sensitive accessKey() {
    return new Sensitive(text("AccessKey"));
  }

  public Sensitive secretKey() {
    return secret("SecretKey");
  }

  public Sensitive sessionToken() {
    return secret("SessionToken");
  }

  public int blockBytes() {
    return (int) number("BlockSize") << 10;
  }

  /** {@code none}, {@code lz4} or {@code zstd}. */
  public String compression() {
    return text("Compression").isEmpty() ? "none" : text("Compression").toLowerCase(Locale.ROOT);
  }

  public boolean hashPrefix() {
    return flag("HashPrefix");
  }

  public boolean hasAcls() {
    return flag("EnableACL");
  }

  public boolean hasTrash() {
    return number("TrashDays") > 0;
  }

  /** 0 for no limit. */
  public long capacityBytes() {
    return number("Capacity");
  }

  /** 0 for no limit. */
  public long inodeLimit() {
    return number("Inodes");
  }

  String toJson() {
    return Json.pretty(json);
  }

  private Sensitive secret(String field) {
    String stored = text(field);
    if (stored.equals("removed")) {
      throw new LarderException(
          Reason.STORE_DENIED,
          "the volume's secret key was removed by a dump and load; give the access key and secret"
              + " key");
    }
    if (stored.isEmpty() || !flag("KeyEncrypted")) {
      return new Sensitive(stored);
    }
    refuseIf(text("EncryptAlgo").equals("sm4gcm"), "SM4 for its stored keys");
    try {
      byte[] sealed = Base64.getDecoder().decode(stored);
      Cipher cipher = cipher(Cipher.DECRYPT_MODE, Arrays.copyOf(sealed, NONCE_BYTES));
      return new Sensitive(
          new String(cipher.doFinal(sealed, NONCE_BYTES, sealed.length - NONCE_BYTES), UTF_8));
    } catch (GeneralSecurityException | IllegalArgumentException e) {
      throw corrupt(field);
    }
  }

  private String obfuscate(Sensitive secret) {
    try {
      byte[] nonce = Hashing.randomBytes(NONCE_BYTES);
      byte[] sealed = cipher(Cipher.ENCRYPT_MODE, nonce).doFinal(secret.reveal().getBytes(UTF_8));
      return Base64.getEncoder()
          .encodeToString(
              ByteBuffer.allocate(NONCE_BYTES + sealed.length).put(nonce).put(sealed).array());
    } catch (GeneralSecurityException e) {
      throw new IllegalStateException("every JDK has AES-GCM", e);
    }
  }

  /** The key is stored beside the secret, so this hides it from a glance and no more. */
  private Cipher cipher(int mode, byte[] nonce) throws GeneralSecurityException {
    var key =
        new SecretKeySpec(MessageDigest.getInstance("MD5").digest(uuid().getBytes(UTF_8)), "AES");
    Cipher cipher = Cipher.getInstance("AES/GCM/NoPadding");
    cipher.init(mode, key, new GCMParameterSpec(TAG_BITS, nonce));
    return cipher;
  }

  private String text(String field) {
    return isSet(field) ? json.get(field).getAsString() : "";
  }

  private long number(String field) {
    return isSet(field) ? json.get(field).getAsLong() : 0;
  }

  private boolean flag(String field) {
    return isSet(field) && json.get(field).getAsBoolean();
  }

  private boolean isSet(String field) {
    return json.has(field) && !json.get(field).isJsonNull();
  }
}
