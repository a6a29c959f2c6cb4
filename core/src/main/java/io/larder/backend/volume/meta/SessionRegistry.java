package io.larder.backend.volume.meta;

import com.google.gson.annotations.SerializedName;
import java.time.Duration;
import java.util.SortedMap;

/** Lists the sessions of a volume's writing clients, including those of JuiceFS. */
public interface SessionRegistry {
  /** Describes a session's client. It is stored as the JSON that {@code juicefs status} shows. */
  record Info(
      @SerializedName("Version") String version,
      @SerializedName("HostName") String hostName,
      @SerializedName("MountPoint") String mountPoint,
      @SerializedName("MountTime") String mountTime,
      @SerializedName("ProcessID") long processId,
      @SerializedName("LarderLeaseSeconds") long leaseSeconds) {}

  /** Counts the sessions whose lease has not expired. */
  long countLive();

  /** Returns the sessions whose lease has not expired, by their ids. */
  SortedMap<Long, Info> live();

  /**
   * Returns the longest lease of any listed session. Expired sessions count too, because their
   * clients may be disconnected and still retrying. For a client that does not record the length of
   * its lease, the remaining time is used.
   */
  Duration longestLease();
}
