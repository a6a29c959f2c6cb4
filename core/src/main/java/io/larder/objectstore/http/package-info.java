/**
 * A small HTTP/1.1 client for object stores, which moves bodies between a socket and off-heap
 * memory. This package is private to {@code objectstore}. Start with {@link HttpClient}.
 */
package io.larder.objectstore.http;
