package io.larder.backend.bucket.upload;

import io.larder.backend.bucket.BucketMetadataReader;
import io.larder.backend.bucket.KeyLocks;
import io.larder.backend.bucket.inode.InodeMapper;
import io.larder.backend.bucket.listing.ListingCache;
import io.larder.cache.BlockCache;
import io.larder.vfs.recovery.RecoveryState;

/** The parts of a writable mount that its uploads, renames and other changes share. */
public record WriteContext(
    BucketMetadataReader metadata,
    ListingCache listings,
    InodeMapper inodes,
    KeyLocks locks,
    WriteRequests writes,
    BlockCache cache,
    CacheUpdater cacheUpdater,
    RecoveryState recovery) {}
