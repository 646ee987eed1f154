// The outside world of a standalone training: patterns, jitter, noise, and the files.
//
// The program reads a job, runs its episodes and writes the weights. Each network takes its own
// part of the job, in the order of its neurons in the groups. standalone.py writes the job.
// The random numbers are the twins of those in brianlearn/compiled/random.py.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <ctime>
#include <vector>

namespace episodes {

using Ints = std::vector<int64_t>;
using Floats = std::vector<double>;

inline uint64_t draw(uint64_t key, uint64_t counter) {
    uint64_t x = key + (counter + 1) * 0x9E3779B97F4A7C15ULL;
    x = (x ^ (x >> 30)) * 0xBF58476D1CE4E5B9ULL;
    x = (x ^ (x >> 27)) * 0x94D049BB133111EBULL;
    return x ^ (x >> 31);
}

[[noreturn]] inline void fail(const char* message) {
    std::fprintf(stderr, "error: %s\n", message);
    std::exit(1);
}

struct File {
    std::FILE* file;

    File(const char* name, const char* mode) : file(std::fopen(name, mode)) {
        if (!file) {
            std::perror(name);
            fail("run the program from its own folder, which must be writable");
        }
    }
    template <class T> void read(std::vector<T>& values) {
        int64_t size;
        if (std::fread(&size, sizeof size, 1, file) != 1) fail("job.bin is cut off");
        values.resize(size);
        if (std::fread(values.data(), sizeof(T), size, file) != size_t(size))
            fail("job.bin is cut off");
    }
    template <class T> void write(const std::vector<T>& values) {
        int64_t size = values.size();
        std::fwrite(&size, sizeof size, 1, file);
        std::fwrite(values.data(), sizeof(T), size, file);
    }
    void close() {
        if (std::ferror(file) | std::fclose(file)) fail("cannot write the results: is the disk full?");
    }
};

struct Trains {
    Ints starts, steps, neurons;
};

struct Net {
    Ints key, order, labels;
    Trains patterns, targets;
    Floats jitter, noise;
    Ints response;  // the number of hidden spikes, then (step, neuron) for each output spike
    Floats potentials;
};

struct Place {  // of one of a neuron's draws
    Net* net;
    int64_t layer, neuron, size, column, place, kind, count;
    double chance;
    uint64_t key;
};

inline int64_t first, count, steps, reporting, read_from, done = 0;
inline Ints sizes;
inline std::vector<Net> nets;
inline std::vector<Place> places;
inline int64_t neurons = 0;
inline std::vector<int32_t> inputs, targets;  // [step][neuron]
inline File *job, *responses, *result;

inline int stimulus(int64_t step, int64_t i) {
    return step < 0 ? 0 : inputs[step * nets.size() * sizes.front() + i];
}

inline int target(int64_t step, int64_t i) {
    return targets[step * nets.size() * sizes.back() + i];
}

inline double uniform(uint64_t key, uint64_t counter) {
    return int64_t(draw(key, counter) >> 11) * 0x1p-53;
}

inline double other_noise(const Place& at, int64_t step) {
    uint64_t counter = 2 * (step * at.size + at.neuron);
    double number = uniform(at.key, counter), mean = at.count * at.chance;
    if (at.kind == 2 || (at.kind == 3 && 5 < mean && mean < at.count - 5)) {
        double angle = 2 * 3.141592653589793 * uniform(at.key, counter + 1);
        number = std::sqrt(-2 * std::log(1 - number)) * std::cos(angle);
        return at.kind == 2 ? number : mean + std::sqrt(mean * (1 - at.chance)) * number;
    }
    if (at.kind == 1) return number;
    int64_t spikes = 0;
    double rarer = std::min(at.chance, 1 - at.chance);
    for (double share = std::pow(1 - rarer, at.count); number >= share && spikes < at.count;) {
        number -= share, spikes++;
        share *= double(at.count - spikes + 1) / spikes * rarer / (1 - rarer);
    }
    return at.chance == rarer ? spikes : at.count - spikes;
}

inline double noise(int64_t step, int64_t i) {
    const Place& at = places[i];
    if (at.kind) return other_noise(at, step);
    if (!at.net->noise.empty()) return at.net->noise[(done * steps + step) * neurons + at.column];
    uint64_t slot = step * ((at.size + 3) / 4 * 4) + at.neuron;
    uint64_t top = (draw(at.key, slot / 4) >> (16 * (slot % 4))) & 0xFFFF;
    return int64_t(top << 37 | (draw(~at.key, slot) & ((1ULL << 37) - 1))) * 0x1p-53;
}

inline int report_spike(int64_t layer, int64_t step, int64_t i) {
    int64_t size = sizes[layer + 1];
    Ints& response = nets[i / size].response;
    if (size_t(layer + 2) < sizes.size()) response[0]++;
    else response.insert(response.end(), {step, i % size});
    return 1;
}

inline double report_potential(int64_t step, int64_t i, double u) {
    if (step < read_from) return 0;
    return nets[i / sizes.back()].potentials[i % sizes.back()] += u / (steps - read_from);
}

// standalone.py reads this message.
inline int check_state(int64_t layer, int64_t variable, double value) {
    if (std::isfinite(value)) return 0;
    std::fprintf(stderr, "not finite: %lld %lld %lld %f\n", (long long)done, (long long)layer,
                 (long long)variable, value);
    std::exit(1);
}

inline void present() {
    std::fill(inputs.begin(), inputs.end(), 0);
    std::fill(targets.begin(), targets.end(), 0);
    for (size_t n = 0; n < nets.size(); n++) {
        Net& net = nets[n];
        uint64_t key = draw(draw(net.key[0], first + done), 1);
        int64_t pattern = net.order[done], begin = net.patterns.starts[pattern];
        for (int64_t k = begin; k < net.patterns.starts[pattern + 1]; k++) {
            double number = uniform(key, k - begin);
            int64_t shift = std::upper_bound(net.jitter.begin(), net.jitter.end(), number) -
                            net.jitter.begin() - int64_t(net.jitter.size() / 2);
            int64_t step = std::clamp<int64_t>(net.patterns.steps[k] + shift, 0, steps - 1);
            inputs[(step * nets.size() + n) * sizes.front() + net.patterns.neurons[k]]++;
        }
        if (int64_t train = net.labels[pattern] * sizes.back(); train >= 0)
            for (int64_t k = net.targets.starts[train]; k < net.targets.starts[train + sizes.back()]; k++)
                targets[(net.targets.steps[k] * nets.size() + n) * sizes.back() + net.targets.neurons[k]]++;
        net.response.assign(1, 0);
        net.potentials.assign(sizes.back(), 0.0);
    }
    for (Place& at : places)
        at.key = draw(draw(at.net->key[0], first + done), 2 + at.layer + (at.kind ? (at.place + 1) << 20 : 0));
}

inline void begin() {
    job = new File("job.bin", "rb");
    Ints header;
    job->read(header);
    first = header[0], count = header[1], steps = header[2], reporting = header[3];
    nets.resize(header[4]);
    read_from = header[5];
    job->read(sizes);
    for (Net& net : nets) {
        for (Ints* values : {&net.key, &net.order, &net.labels}) job->read(*values);
        for (Trains* trains : {&net.patterns, &net.targets})
            for (Ints* values : {&trains->starts, &trains->steps, &trains->neurons}) job->read(*values);
        job->read(net.jitter);
        job->read(net.noise);
    }
    for (int64_t layer = 0; size_t(layer + 1) < sizes.size(); neurons += sizes[++layer]) {
        Floats draws;  // a kind, a count and a chance for each
        job->read(draws);
        for (int64_t place = 0, size = sizes[layer + 1]; size_t(3 * place) < draws.size(); place++)
            for (Net& net : nets)
                for (int64_t neuron = 0; neuron < size; neuron++)
                    places.push_back({&net, layer, neuron, size, neurons + neuron, place, int64_t(draws[3 * place]),
                                      int64_t(draws[3 * place + 1]), draws[3 * place + 2], 0});
    }
    inputs.resize(steps * nets.size() * sizes.front());
    targets.resize(steps * nets.size() * sizes.back());
    result = new File("trained.part", "wb");
    if (reporting) responses = new File("responses.bin", "wb");
    present();
}

// Called at the end of every step. Returns whether the job is done.
inline bool end_step(int64_t step) {
    if (step < steps - 1) return false;
    done++;
    if (reporting) {
        for (Net& net : nets) responses->write(net.response), responses->write(net.potentials);
    } else if (static std::time_t said = 0; done == count || std::time(nullptr) > said + 4) {
        std::fprintf(stderr, "episode %lld of %lld\n", (long long)done, (long long)count);
        said = std::time(nullptr);
    }
    if (done < count) present();
    return done == count;
}

// The weights take their final name only when they are whole.
inline void end() {
    if (reporting) responses->close();
    result->close();
    if (done < count) fail("stopped before the last episode; nothing was saved");
    if (std::rename("trained.part", "trained.bin")) fail("cannot write trained.bin");
}

}  // namespace episodes
