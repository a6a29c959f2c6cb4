package io.larder.handover.claims;

/**
 * A PersistentVolumeClaim.
 *
 * @param directoryInode the inode of the claim's own directory, or 0 if it shows the whole mount
 */
public record Claim(String namespace, String name, long directoryInode) {
  public String qualifiedName() {
    return namespace + "/" + name;
  }
}
