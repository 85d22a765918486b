"""Links between processes of one machine: a Unix socket each, and shared memory for large batches."""

import errno as codes
import os
import socket
import struct
from collections import deque
from contextlib import suppress

from disco_core.errors import WorkerLost
from disco_core.replication.transport import shared_memory

cimport cython
from libc.errno cimport EAGAIN, EINTR, ENOBUFS, errno
from libc.stdint cimport uint64_t
from libc.string cimport memcpy, memset
from posix.uio cimport iovec

# Python's own recvmsg costs more than the system call, and raises when there is nothing to read.
cdef extern from "<sys/socket.h>":
    struct cmsghdr:
        pass
    struct msghdr:
        iovec* msg_iov
        size_t msg_iovlen
        void* msg_control
        size_t msg_controllen
    ssize_t recvmsg(int, msghdr*, int)
    cmsghdr* CMSG_FIRSTHDR(msghdr*)
    unsigned char* CMSG_DATA(cmsghdr*)

cdef enum:
    READ_BYTES = 64 * 1024

LARGE_BYTES = 64 * 1024
ARENA_BYTES = 64 * 1024 * 1024

# Linux says only EAGAIN for a full buffer, and EPIPE or ECONNRESET for a dead peer. The others are macOS's.
cdef tuple FULL = (codes.EAGAIN, codes.EMSGSIZE, codes.ENOBUFS)
cdef tuple GONE = (codes.EPIPE, codes.ECONNRESET, codes.ENOTCONN, codes.EPROTOTYPE)

# An arena starts with the number of batches that its reader has taken out.
cdef object TAKEN = struct.Struct("<Q")


# A batch's size and its offset in the sender's arena. At offset 0, the batch itself follows.
cdef struct Frame:
    uint64_t size, offset


cdef ssize_t read_socket(int connection, char* buffer, int* descriptor) noexcept:
    """As `read`, but it also takes a descriptor that comes with the data."""
    cdef iovec part = iovec(iov_base=buffer, iov_len=READ_BYTES)
    cdef uint64_t control[4]
    cdef msghdr message
    memset(&message, 0, sizeof(msghdr))
    message.msg_iov, message.msg_iovlen = &part, 1
    message.msg_control, message.msg_controllen = control, sizeof(control)
    cdef ssize_t count = recvmsg(connection, &message, 0)
    descriptor[0] = -1
    if count > 0 and CMSG_FIRSTHDR(&message) != NULL:
        memcpy(descriptor, CMSG_DATA(CMSG_FIRSTHDR(&message)), sizeof(int))
    return count


@cython.final
cdef class Link:
    cdef object peer, socket, unsent, own_arena, peer_arena, occupied
    cdef int descriptor
    cdef bint is_lost
    cdef bytearray unread
    cdef Py_ssize_t placed, taken

    def __init__(self, peer, connection):
        connection.setblocking(False)
        for option in (socket.SO_SNDBUF, socket.SO_RCVBUF):  # A Mac's hold 8 kB.
            with suppress(OSError):
                if connection.getsockopt(socket.SOL_SOCKET, option) < 2 * LARGE_BYTES:
                    connection.setsockopt(socket.SOL_SOCKET, option, 4 * LARGE_BYTES)
        self.peer, self.socket, self.descriptor = peer, connection, connection.fileno()
        self.unsent, self.occupied, self.unread = deque(), deque(), bytearray()

    cdef int send(self, bytes batch) except -1:
        cdef Frame frame = Frame(len(batch), 0)
        descriptors = ()
        if len(batch) >= LARGE_BYTES:
            if self.own_arena is None:
                descriptors = (shared_memory.create(ARENA_BYTES),)
                self.own_arena = shared_memory.attach(descriptors[0])
            frame.offset = self.place(batch)
        self.unsent.append(((<char*>&frame)[:sizeof(Frame)] + (b"" if frame.offset else batch), descriptors))
        return self.flush()

    cdef object place(self, bytes batch):
        """Copies a batch into the arena and returns its offset; 0 if it must go by socket."""
        while self.placed - len(self.occupied) < TAKEN.unpack_from(self.own_arena)[0]:
            self.occupied.popleft()
        # The lowest gap, so that the arena takes no more memory than the batches under way need.
        offset = TAKEN.size
        for start, end in sorted(self.occupied):
            if offset + len(batch) <= start:
                break
            offset = end
        if offset + len(batch) > ARENA_BYTES:
            return 0
        self.own_arena[offset:offset + len(batch)] = batch
        self.occupied.append((offset, offset + len(batch)))
        self.placed += 1
        return offset

    cdef int flush(self) except -1:
        while self.unsent:
            data, descriptors = self.unsent[0]
            try:
                if descriptors:  # With little data, since macOS sends such a message whole or not at all.
                    sent = socket.send_fds(self.socket, [data[:sizeof(Frame)]], descriptors)
                else:
                    sent = self.socket.send(data)
            except OSError as error:
                if error.errno in FULL:
                    break
                if error.errno not in GONE:
                    raise WorkerLost(f"Cannot send to worker {self.peer}: {error.strerror}.") from None
                sent = len(data)  # Reading reports the peer's end, after what it had sent.
            for descriptor in descriptors:
                os.close(descriptor)
            self.unsent.popleft()
            if sent < len(data):
                self.unsent.appendleft((memoryview(data)[sent:], ()))
        return 0

    cdef int read(self) except -1:
        cdef char buffer[READ_BYTES]
        cdef ssize_t count = READ_BYTES
        cdef int descriptor
        while count == READ_BYTES:
            count = read_socket(self.descriptor, buffer, &descriptor)
            if count <= 0:
                self.is_lost = self.is_lost or count == 0 or errno not in (EAGAIN, EINTR, ENOBUFS)
                break
            self.unread += buffer[:count]
            if descriptor >= 0:
                self.peer_arena = shared_memory.attach(descriptor)
                os.close(descriptor)
        return 0

    cdef int take_whole_batches(self, list batches) except -1:
        cdef Frame frame
        cdef size_t end
        while len(self.unread) >= sizeof(Frame):
            memcpy(&frame, <char*>self.unread, sizeof(Frame))
            if frame.offset:
                end = sizeof(Frame)
                batches.append((self.peer, self.peer_arena[frame.offset:frame.offset + frame.size]))
                self.taken += 1
                TAKEN.pack_into(self.peer_arena, 0, self.taken)
            elif len(self.unread) - sizeof(Frame) >= frame.size:
                end = sizeof(Frame) + frame.size
                batches.append((self.peer, (<char*>self.unread)[sizeof(Frame):end]))
            else:
                break
            del self.unread[:end]
        return 0

    def close(self):
        self.socket.close()
        while self.unsent:
            for descriptor in self.unsent.pop()[1]:
                os.close(descriptor)
        self.descriptor, self.own_arena, self.peer_arena = -1, None, None


@cython.final
cdef class IPCTransport:
    """Takes over a connected Unix stream socket for each peer."""

    cdef dict links

    def __init__(self, sockets):
        self.links = {peer: Link(peer, connection) for peer, connection in sockets.items()}

    def handles(self, peer):
        return peer in self.links

    def send(self, peer, bytes batch):
        (<Link>self.links[peer]).send(batch)

    def receive(self):
        cdef Link link
        cdef list batches = []
        for link in self.links.values():
            link.flush()
            link.read()
            link.take_whole_batches(batches)
        for link in self.links.values():
            if link.is_lost and not batches:
                raise WorkerLost(f"The link to worker {link.peer} closed.")
        return batches

    def descriptors(self):
        cdef Link link
        links = self.links.values()
        return [link.descriptor for link in links], [link.descriptor for link in links if link.unsent]

    def flushed(self):
        return not self.descriptors()[1]

    def close(self):
        for link in self.links.values():
            link.close()
