/**
 * Lists a bucket's directories, and caches the listings in memory and on disk. Start at {@link
 * io.larder.backend.bucket.listing.ListingCache}. {@code Lister} makes the requests, and {@code
 * CachedDirectory} holds what is known of one directory. {@code DirectoryTimes} derives the
 * directories' times from the listings.
 */
package io.larder.backend.bucket.listing;
