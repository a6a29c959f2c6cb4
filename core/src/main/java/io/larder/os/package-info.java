/** The Linux system calls that Java has no API for, on amd64 and arm64. */
package io.larder.os;
