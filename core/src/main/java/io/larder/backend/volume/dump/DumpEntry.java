package io.larder.backend.volume.dump;

import io.larder.backend.volume.format.Acl;
import io.larder.backend.volume.format.Slice;
import io.larder.vfs.model.Attributes;
import io.larder.vfs.model.Name;
import java.util.Arrays;
import java.util.List;
import java.util.Optional;
import java.util.SortedMap;
import java.util.stream.Stream;

/**
 * One entry of a dump, with all of its parts except a directory's own entries.
 *
 * @param path the entry's path in the dump, for messages
 * @param chunks the visible pieces of a file, by the index of their chunk
 */
record DumpEntry(
    String path,
    Name name,
    Attributes attributes,
    Name linkTarget,
    List<DumpFormat.Xattr> xattrs,
    Optional<Acl> accessAcl,
    Optional<Acl> defaultAcl,
    Optional<DumpFormat.Limits> limits,
    SortedMap<Long, List<Slice>> chunks) {
  Stream<Slice> pieces() {
    return chunks.values().stream().flatMap(List::stream);
  }

  Optional<byte[]> xattr(Name wanted) {
    return xattrs.stream()
        .filter(xattr -> Arrays.equals(xattr.nameBytes(), wanted.bytes()))
        .map(xattr -> DumpFormat.unescape(xattr.value()))
        .findFirst();
  }
}
