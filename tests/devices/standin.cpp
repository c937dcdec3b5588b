// A real second torch device ("standin") whose memory is the host's and whose kernels are the CPU's.
// It keeps CUDA's rules on mixing devices, and counts what would make a GPU wait.
#include <ATen/EmptyTensor.h>
#include <ATen/InferSize.h>
#include <ATen/core/Tensor.h>
#include <ATen/detail/PrivateUse1HooksInterface.h>
#include <ATen/native/CPUFallback.h>
#include <ATen/ops/_reshape_alias_native.h>
#include <ATen/ops/as_strided_native.h>
#include <ATen/ops/from_blob.h>
#include <ATen/ops/set_native.h>
#include <ATen/ops/unfold_native.h>
#include <ATen/ops/view_native.h>
#include <c10/core/impl/DeviceGuardImplInterface.h>
#include <c10/core/impl/alloc_cpu.h>
#include <torch/library.h>

#include <cstring>
#include <map>
#include <mutex>

namespace {
using at::Tensor;
constexpr auto kind = c10::DeviceType::PrivateUse1;
const c10::Device here(kind, 0);

std::mutex tally_lock;
std::map<std::string, long> tally;
thread_local int in_kernel = 0;
void note(const std::string& what) {
  if (in_kernel) return;
  std::lock_guard<std::mutex> held(tally_lock);
  ++tally[what];
}
struct InKernel {
  InKernel() { ++in_kernel; }
  ~InKernel() { --in_kernel; }
};

struct Memory : c10::Allocator {
  c10::DataPtr allocate(size_t n) override {
    void* data = c10::alloc_cpu(n);
    if (n) std::memset(data, 0xff, n);  // NaN, so that reading what was never written shows
    return {data, data, &c10::free_cpu, here};
  }
  void copy_data(void* to, const void* from, size_t n) const override { std::memcpy(to, from, n); }
} memory;

struct Guard : c10::impl::DeviceGuardImplInterface {
  c10::DeviceType type() const override { return kind; }
  c10::Device exchangeDevice(c10::Device) const override { return here; }
  c10::Device getDevice() const override { return here; }
  void setDevice(c10::Device) const override {}
  void uncheckedSetDevice(c10::Device) const noexcept override {}
  c10::Stream getStream(c10::Device) const override { return c10::Stream(c10::Stream::DEFAULT, here); }
  c10::Stream getDefaultStream(c10::Device d) const override { return getStream(d); }
  c10::Stream exchangeStream(c10::Stream s) const override { return s; }
  c10::DeviceIndex deviceCount() const noexcept override { return 1; }
  void record(void**, const c10::Stream&, c10::DeviceIndex, c10::EventFlag) const override {}
  void block(void*, const c10::Stream&) const override {}
  bool queryEvent(void*) const override { return true; }
  bool queryStream(const c10::Stream&) const override { return true; }
  void synchronizeStream(const c10::Stream&) const override {}
};

void grow(const c10::Storage& storage, size_t bytes) {
  if (bytes <= storage.nbytes()) return;
  auto larger = memory.allocate(bytes);
  if (storage.nbytes()) std::memcpy(larger.get(), storage.data(), storage.nbytes());
  storage.set_data_ptr_noswap(std::move(larger));
  storage.set_nbytes(bytes);
}

struct Hooks : at::PrivateUse1HooksInterface {
  bool isBuilt() const override { return true; }
  bool isAvailable() const override { return true; }
  bool hasPrimaryContext(c10::DeviceIndex) const override { return true; }
  void resizePrivateUse1Bytes(const c10::Storage& s, size_t n) const override { grow(s, n); }
};

const c10::DispatchKeySet keys(c10::DispatchKey::PrivateUse1);
using Type = std::optional<at::ScalarType>;
using Format = std::optional<at::MemoryFormat>;
#define WHERE std::optional<at::Layout>, std::optional<at::Device>, std::optional<bool>

Tensor empty(at::IntArrayRef size, Type type, WHERE, Format format) {
  return at::detail::empty_generic(size, &memory, keys, c10::dtype_or_default(type), format);
}
Tensor empty_strided(at::IntArrayRef size, at::IntArrayRef stride, Type type, WHERE) {
  return at::detail::empty_strided_generic(size, stride, &memory, keys, c10::dtype_or_default(type));
}
const Tensor& resize_(const Tensor& self, at::IntArrayRef size, Format) {
  if (self.sizes() == size) return self;
  self.unsafeGetTensorImpl()->set_sizes_contiguous(size);
  grow(self.storage(), (self.storage_offset() + self.numel()) * self.element_size());
  return self;
}
Tensor& set_(Tensor& self, at::Storage storage, int64_t offset, at::IntArrayRef size, at::IntArrayRef stride) {
  self.unsafeGetTensorImpl()->set_storage_keep_dtype(storage);
  if (stride.size() == size.size()) self.unsafeGetTensorImpl()->set_sizes_and_strides(size, stride, offset);
  else self.unsafeGetTensorImpl()->set_sizes_contiguous(size);
  return self;
}
Tensor on_host(const Tensor& t) {
  if (t.is_cpu()) return t;
  return at::from_blob(const_cast<void*>(t.const_data_ptr()), t.sizes(), t.strides(), at::TensorOptions(t.dtype()));
}
Tensor copy_from(const Tensor& from, const Tensor& to, bool) {
  note(from.is_cpu() ? "upload" : to.is_cpu() ? "wait: download" : "aten::copy_");
  if (to.numel()) on_host(to).copy_(on_host(from));
  return to;
}
Tensor copy_from_and_resize(const Tensor& from, const Tensor& to) {
  to.resize_(from.sizes());
  return copy_from(from, to, false);
}

bool among(const std::string& name, std::initializer_list<const char*> names) {
  const char* full = name.c_str();  // no std::string is made, which is slow in a build without optimisation
  if (std::strncmp(full, "aten::", 6)) return false;
  for (auto each : names)
    if (!std::strcmp(full + 6, each)) return true;
  return false;
}

void kernel(const c10::OperatorHandle& op, torch::jit::Stack* stack) {
  const auto& schema = op.schema();
  const auto& name = schema.name();
  const bool indexing = among(name, {"index", "_index_put_impl_"});
  const bool product = among(name, {"mm", "bmm", "addmm", "baddbmm", "addmv", "dot"});
  bool waits = among(name, {"_local_scalar_dense", "nonzero", "masked_select", "equal", "_unique2", "unique_dim",
                            "unique_consecutive", "bincount", "_linalg_eigh", "cholesky_inverse", "cholesky_solve"});
  bool doubles = false;
  size_t place = 0;
  for (const auto& value : torch::jit::last(stack, schema.arguments().size())) {
    const auto* alias = schema.arguments()[place].alias_info();
    const bool is_index = indexing && place++ == 1;
    if (!indexing) ++place;
    for (const auto& each : value.isList() ? value.toListRef().vec() : std::vector<c10::IValue>{value}) {
      if (!each.isTensor() || !each.toTensor().defined()) continue;
      const Tensor& t = each.toTensor();
      TORCH_CHECK(!t.is_cpu() || is_index || (t.dim() == 0 && !(alias && alias->isWrite())),
                  "Expected all tensors to be on the same device, but ", name, " found standin:0 and cpu");
      TORCH_CHECK(!product || t.is_floating_point(), name, " is not implemented on CUDA for ", t.dtype());
      if (is_index && t.is_cpu()) note("upload");
      waits |= is_index && !t.is_cpu() && t.scalar_type() == at::kBool;
      doubles |= !t.is_cpu() && t.scalar_type() == at::kDouble;
    }
  }
  note(name + (schema.overload_name().empty() ? "" : "." + schema.overload_name()));
  if (waits) note("wait: " + name);
  if (doubles) note("float64: " + name);
  InKernel inside;
  // Batch norm writes its running statistics though its schema does not say so, and no copy would come back.
  std::vector<Tensor> statistics;
  if (among(name, {"native_batch_norm"}))
    for (size_t at : {3, 4}) {
      auto& value = torch::jit::peek(*stack, at, schema.arguments().size());
      if (value.isTensor() && value.toTensor().defined()) value = on_host(statistics.emplace_back(value.toTensor()));
    }
  at::native::cpu_fallback(op, stack, /*error_on_views=*/true);
}

struct Setup {
  Setup() {
    c10::SetAllocator(kind, &memory);
    at::RegisterPrivateUse1HooksInterface(new Hooks);
  }
} setup;
C10_REGISTER_GUARD_IMPL(PrivateUse1, Guard);
}  // namespace

TORCH_LIBRARY_IMPL(aten, PrivateUse1, m) {
  m.impl("empty.memory_format", empty);
  m.impl("empty_strided", empty_strided);
  m.impl("resize_", resize_);
  m.impl("_copy_from", copy_from);
  m.impl("_copy_from_and_resize", copy_from_and_resize);
  m.impl("as_strided", at::native::as_strided_tensorimpl);
  m.impl("view", at::native::view);
  m.impl("_reshape_alias", at::native::_reshape_alias);
  m.impl("unfold", at::native::unfold);
  m.impl("set_.source_Storage", static_cast<Tensor& (*)(Tensor&, at::Storage)>(at::native::set_));
  m.impl("set_.source_Storage_storage_offset", set_);
  for (auto name : {"convolution", "convolution_backward"}) m.impl(name, torch::CppFunction::makeFromBoxedFunction<&kernel>());
}
TORCH_LIBRARY_IMPL(_, PrivateUse1, m) { m.fallback(torch::CppFunction::makeFromBoxedFunction<&kernel>()); }

// The counts since the last call, one "name<TAB>count" a line.
extern "C" const char* standin_tally() {
  static std::string text;
  std::lock_guard<std::mutex> held(tally_lock);
  text.clear();
  for (auto& [what, count] : tally) text += what + "\t" + std::to_string(count) + "\n";
  tally.clear();
  return text.c_str();
}
